"""The policy owner's acceptance of a plan."""

import unicodedata
from dataclasses import asdict, dataclass
from datetime import date as Date

from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.values import set_checked
from clipper_gpu.prep.files.iso_dates import parse_date

_MOST_CHARACTERS = {"name": 200, "note": 10_000}


@dataclass(frozen=True)
class SignOff:
    """The policy owner's acceptance of a plan. It is a statement, not a digital signature.

    Parameters
    ----------
    name : str
    date : datetime.date or str
        Such as "2026-05-17". It is kept as text.
    note : str, optional
    """

    name: str
    date: Date | str
    note: str = ""

    def __post_init__(self) -> None:
        set_checked(
            self,
            name=_text(self.name, "name"),
            date=parse_date(self.date, "The sign-off's date").isoformat(),
            note=_text(self.note or "", "note"),
        )
        if not self.name or len(self.name.splitlines()) > 1:
            raise ClipperError("A sign-off needs the policy owner's name, on one line.")

    def to_dict(self) -> dict[str, str]:
        """Plain values for JSON."""
        return asdict(self)


def _text(value: object, name: str) -> str:
    most = _MOST_CHARACTERS[name]
    if not isinstance(value, str) or len(value) > most:
        raise ClipperError(f"The sign-off's {name} must be a text of at most {most:,} characters.")
    if any(unicodedata.category(sign) in ("Cc", "Cs") and sign not in "\r\n\t" for sign in value):
        raise ClipperError(f"The sign-off's {name} holds a control character. Type it again.")
    return value.strip()
