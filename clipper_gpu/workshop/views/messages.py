"""Errors, warnings and reasons in the page's words, made from their codes and fields.

The page points at the map where the library names ids, and at its own controls where the library
names keys. A message whose code has no wording here keeps the library's text.
"""

import re
from collections.abc import Sequence
from string import ascii_uppercase
from typing import Any

from clipper_gpu.kernels.errors import Message
from clipper_gpu.model.groups import Label
from clipper_gpu.model.instance import Instance
from clipper_gpu.model.rules.rule import Reason
from clipper_gpu.text.numbers import figure

# The ids that come from a location. Those of a user's own candidates mean something, and stay.
_GRID_ID = re.compile(r"c-[0-9a-z]+(-\d+)?")
_MOST_LISTED = 6

_FAULTS = {
    "over_budget": (
        "The sites ({sites}) number {count:,}, more than the budget of {budget:,}. "
        "Raise the budget or drop some."
    ),
    "over_cap": (
        "Group {group!r} holds {count:,} sites ({sites}), more than its cap of {cap:,}. "
        "Raise the cap or drop some."
    ),
    "in_conflict": "Sites {sites} are in one conflict class. Keep one of them.",
    "locks_too_close": (
        "Sites {names[0]} and {names[1]} are {metres:g} m apart, less than the spacing of "
        "{spacing:g} m. Drop one, tick “Locks may be closer than the spacing”, or lower the "
        "spacing."
    ),
}
_REASONS = {
    "spacing": (
        "The site {site} is a walk of {metres:g} m away, less than the spacing of {spacing:g} m."
    ),
    "conflict": "It is in a conflict class with the site {site}.",
    "covered": "All {catchment} in its catchment is covered already, most by {site}.",
}


class Wording:
    """Words the texts of one answer, and gives each site that they name a letter."""

    def __init__(self, city: Instance) -> None:
        self.city = city
        self.letters: dict[str, int] = {}
        """The row at which the map draws each letter."""

    def message(self, message: Message) -> str:
        """An error or a warning."""
        fields = message.fields
        if message.code == "locks_break_policy":
            faults = [self.message(Message.from_dict(fault)) for fault in fields["faults"]]
            rest = [f"There are {fields['more']:,} more."] if fields["more"] else []
            text = "\n".join(["The locks break the policy.", *faults, *rest])
        elif message.code in _FAULTS:
            text = _FAULTS[message.code].format_map(fields | self._sites(fields["sites"]))
        else:
            return str(message)
        return str(message.reworded(text))

    def reason(self, reason: Reason, *, spacing: float, catchment: float) -> str:
        """Why a candidate with this catchment is no site."""
        kind, text, facts = reason
        if kind not in _REASONS:
            return text
        return _REASONS[kind].format(
            site=self._name(facts["sites"][0] if kind == "covered" else facts["site"]),
            # Rounded down, so that it never reads as the spacing itself.
            metres=round(facts.get("metres", 0) * 1000) // 100 / 10,
            spacing=spacing,
            catchment=figure(catchment),
        )

    def _sites(self, sites: Sequence[Label]) -> dict[str, object]:
        names = [self._name(site, quoted=True) for site in sites[:_MOST_LISTED]]
        rest = f" and {len(sites) - len(names):,} more" if len(sites) > len(names) else ""
        return {"names": names, "sites": ", ".join(names) + rest, "count": len(sites)}

    def _name(self, site: Label, *, quoted: bool = False) -> str:
        if _GRID_ID.fullmatch(str(site)):
            row = int(self.city.rows_of([site])[0])
            for letter in ascii_uppercase:
                if self.letters.setdefault(letter, row) == row:
                    return letter
        return repr(site) if quoted else str(site)


def coded(message: Message) -> dict[str, Any]:
    """What the page gets beside a text, so that it never has to read that."""
    return {"code": message.code, "fields": message.fields}


def shown_warnings(city: Instance, warnings: Sequence[Message]) -> dict[str, Any]:
    """The texts of some warnings, and their codes and fields in the same order."""
    wording = Wording(city)
    return {
        "warnings": [wording.message(warning) for warning in warnings],
        "warning_codes": [coded(warning) for warning in warnings],
    }
