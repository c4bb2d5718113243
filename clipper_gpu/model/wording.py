"""Words that depend on the city."""

from clipper_gpu.model.instance import Instance
from clipper_gpu.text.numbers import figure, metres, percent


def group_noun(city: Instance) -> str:
    """What the city's accounting groups are: "district" or "group"."""
    return "district" if city.geography and city.geography.districts else "group"


def group_name(city: Instance, group: int) -> str:
    """An accounting group in a sentence. A cluster's label is a bare number."""
    label = city.groups.labels[group]
    return str(label) if group_noun(city) == "district" else f"group {label}"


def share(city: Instance, weight: float) -> str:
    """A weight, and how much of the city's demand that is."""
    return (
        f"{figure(weight)} ({percent(city.percent_of(round(weight * city.scale)))} of all demand)"
    )


def walk_words(city: Instance, walk: float | None) -> str:
    """A walk in metres, or a cost in whatever unit the city was given them, or a dash."""
    return metres(walk) if city.costs is None or walk is None else f"{walk:,.5g}"
