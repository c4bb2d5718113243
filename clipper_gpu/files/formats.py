"""The stored formats, the versions of each that this release reads, and the way between them.

Every reader takes the same three steps: `version` before it looks at anything else, then its own
seal or checksum on the values as they were stored, and only then `migrated`. A writer passes its
values through `lowest`, so that earlier releases read all that they can.

To add a version, give the format a `Change` under the new number. A run and an archive hold text
that is made again and compared, so each also needs a writer: see `storage.run_record.WRITERS` and
`archive.members.WRITERS`.
"""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from clipper_gpu.kernels.errors import ClipperError

Values = dict[str, Any]
"""A stored table. Its reader checks what each key holds."""

NONSENSE = (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError)
"""What code raises, a migration included, on values that no release wrote."""


class NewerError(ClipperError):
    """A later release stored this. Nothing is known to be wrong with it, so no check has failed."""


class Change(NamedTuple):
    """How a version differs from the one before it. Both functions may edit what they are given."""

    migrate: Callable[[Values], Values]
    """From the version before to this one."""
    lower: Callable[[Values], Values | None] = lambda _: None
    """From this version to the one before, or None if that cannot hold the content."""


@dataclass(frozen=True, eq=False)
class Format:
    """One kind of stored file."""

    noun: str
    mark: str | None = None
    """Its value under the key "format", if it has that key."""
    cure: str = "Upgrade CLIPPER."
    changes: Mapping[int, Change] = field(default_factory=dict)
    """By the version that each leads to, from 2 on."""

    @property
    def newest(self) -> int:
        """This release reads every version from 1 to this one."""
        return max(self.changes, default=1)

    def version(self, values: object, name: object) -> int | None:
        """The version that the values state, or None if they are not of this format at all.

        Raises
        ------
        NewerError
            If this release does not read it. The message calls the file `name`.
        """
        if not isinstance(values, Mapping) or (self.mark and values.get("format") != self.mark):
            return None
        version = values.get("version")
        if type(version) is not int or version < 1:
            return None
        if version > self.newest:
            raise NewerError(
                f"{name} is {self.noun} of format version {version}, newer than this release reads "
                f"({self.newest}).",
                cure=self.cure,
                code="newer_format",
                fields={"file": str(name), "version": version, "newest": self.newest},
            )
        return version

    def migrated(self, values: Mapping[str, object]) -> Values:
        """Values that passed `version`, as the newest version has them. They are not edited."""
        result: Values = dict(values)
        for version in range(result["version"] + 1, self.newest + 1):
            result = self.changes[version].migrate(deepcopy(result)) | {"version": version}
        return result

    def lowest(self, values: Mapping[str, object]) -> Values:
        """Values of the newest version, in the lowest that holds them, under their heading."""
        version, content = self.newest, dict(values)
        while version > 1 and (lower := self.changes[version].lower(deepcopy(content))) is not None:
            version, content = version - 1, lower
        heading = self.heading(version)
        return heading | content | heading

    def heading(self, version: int) -> Values:
        """The keys with which a file of this format begins."""
        return {"format": self.mark, "version": version} if self.mark else {"version": version}


def _as_it_is(values: Values) -> Values:
    """The migration to a version that only adds keys."""
    return values


CITY = Format(
    "a city",
    cure="Upgrade CLIPPER, or prepare the city again.",
    changes={2: Change(_as_it_is, lambda values: None if "costs" in values else values)},
)
NEW_POLICY_KEYS = frozenset({"decay", "min_sites", "min_coverage", "serve", "allow"})
"""The keys and sections that a policy of version 1 cannot have."""
POLICY = Format(
    "a policy",
    changes={
        2: Change(_as_it_is, lambda values: None if NEW_POLICY_KEYS & set(values) else values)
    },
)
RUN = Format("a run", "clipper-run", changes={2: Change(_as_it_is)})
ARCHIVE = Format("an archive", "clipper-archive", changes={2: Change(_as_it_is)})
BOUND = Format(
    "a bound",
    "clipper-bound",
    changes={2: Change(_as_it_is, lambda values: None if "prices" in values else values)},
)
REGISTRATION = Format("a registration")
CHAIN = Format("a chain", "clipper-chain")
JOURNAL = Format(
    "a journal", "clipper-sweep-journal", "Upgrade CLIPPER, or delete it to start again."
)
WORKSHOP = Format("a workshop", "clipper-workshop")
