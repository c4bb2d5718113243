import pytest

from clipper_gpu.files.spreadsheet import as_text


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        ("=1+1", "'=1+1"),
        (" @SUM(A1)", "' @SUM(A1)"),
        ("\t=1", "'\t=1"),
        ("Mitte;=1+1", "Mitte;'=1+1"),
        ("Nord-Ost; a=b", "Nord-Ost; a=b"),
        (-1.5, -1.5),
    ],
)
def test_a_formula_stays_text_wherever_a_cell_may_begin(cell, written):
    assert as_text(cell) == written
