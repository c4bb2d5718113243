"""Tables that can be pasted into the docs."""

from collections.abc import Iterable, Sequence


def print_table(
    title: str, columns: Sequence[str], rows: Iterable[Sequence[object]], note: str = ""
) -> None:
    """Print a heading, a table with its first column to the left, and a note."""
    lines = [columns, ["---", *["---:"] * (len(columns) - 1)], *rows]
    table = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    print("\n\n".join(filter(None, [f"### {title}", table, note])), end="\n\n", flush=True)


def beside(ours: float, paper: float | None, form: str) -> str:
    """Our figure, with the paper's in brackets if it has one."""
    return f"{ours:{form}}" + ("" if paper is None else f" ({paper:{form}})")
