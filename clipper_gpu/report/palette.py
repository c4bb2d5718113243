"""The colours and shapes of every map and chart, in the report and in the workshop.

No meaning rests on hue alone. Each kind of site has its own shape, exclusions are hatched, and the
kinds that share a map also differ in lightness, which is what grey print and a projector leave.
This module imports no drawing library.
"""

from typing import NamedTuple

PAPER = "#ffffff"
INK = "#16202a"
MUTED = "#55616d"
RULE = "#d5dae0"

STREET = "#c3c8ce"
DISTRICT = "#6b7682"
REACH = "#8cc5ea"
"""The streets within a covered walk of a site."""
DEMAND = "#3f4f63"
UNCOVERED = "#e69f00"
EXCLUSION = "#a8467c"
"""The outline and the hatching of an exclusion."""
EXCLUSION_FILL = "#f8e9f1"
PLAN = "#005a9c"
LOSS = "#e2670c"
LOSS_TEXT = "#9c3f00"
"""`LOSS`, dark enough for small letters."""


class Mark(NamedTuple):
    """How one kind of point is drawn."""

    label: str
    shape: str
    """"circle", "square", "triangle", "cross" or "diamond"."""
    fill: str
    edge: str
    scale: float = 1
    """Its width beside that of a plain site, so that all look equally heavy."""


MARKS = {
    "site": Mark("Site", "circle", PLAN, PAPER),
    "retained": Mark("Retained", "circle", PAPER, INK, 0.8),
    "removed": Mark("Removed", "cross", LOSS, PAPER, 1.3),
    "added": Mark("Added", "triangle", PLAN, PAPER, 1.25),
    "locked": Mark("Locked", "square", INK, PAPER),
    "uncovered": Mark("Uncovered demand", "diamond", UNCOVERED, "#8a5a00"),
}
