"""Numbers as they stand in sentences and tables."""


def figure(weight: float) -> str:
    """A weight: whole where it is whole or large, and else to three significant digits."""
    return f"{weight:,.0f}" if weight == int(weight) or abs(weight) >= 100 else f"{weight:.3g}"


def metres(length: float | None) -> str:
    """A length in whole metres, or a dash."""
    return "–" if length is None else f"{length:,.0f} m"


def percent(value: float | None, digits: int = 2) -> str:
    """A percentage that is never rounded to all or nothing, or a dash."""
    if value is None:
        return "–"
    step = 10.0**-digits
    if 0 < value < step / 2:
        return f"< {step:.{digits}f} %"
    return f"{min(value, 100 - step) if value < 100 else value:.{digits}f} %"


def points(change: float, digits: int = 2) -> str:
    """A change in percentage points, with its sign."""
    text = f"{change:+.{digits}f}"
    return text if float(text) else text[1:]


def counted(count: int, noun: str) -> str:
    """A count and its noun, such as "1 site" or "1,200 sites"."""
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"
