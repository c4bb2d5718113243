"""However a text file is saved, it gives the result of the clean file."""

import codecs
import csv

import pytest

from clipper_gpu.prep.trips.formats import delimited
from tests.prep.trips.lattice import BOTH, HERE, LAT, LON, at, count, heard, refusal, trips

CLEAN = trips().to_csv(index=False, lineterminator="\n")
GERMAN = trips().to_csv(index=False, lineterminator="\n", sep=";", decimal=",")
DIALECTS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "cp1252": GERMAN.replace("_lon", " Länge").replace("_lat", " Breite").encode("cp1252"),
    "cp850": GERMAN.encode("cp850"),
    "shift-jis": CLEAN.replace("Große Straße", "表参道").encode("cp932"),
    "semicolons": CLEAN.replace(",", ";"),
    "pipes": CLEAN.replace(",", "|"),
    "decimal commas": GERMAN,
    "quoted decimal commas": trips().to_csv(index=False, decimal=","),
    "all quoted": trips().to_csv(index=False, quoting=csv.QUOTE_ALL),
    "padded": CLEAN.replace(",", " , "),
    "padded quotes": trips().to_csv(index=False, quoting=csv.QUOTE_ALL).replace(",", ", "),
    "title": "Trips, January; lat and lon in degrees\n\nSource: generated\n" + CLEAN,
    "padded title": "Fahrten;;;;;;;\n;;;;;;;\n" + GERMAN,
    "sep line": "sep=;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,,,,,\n  \n"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "crcrlf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "trailing delimiters": CLEAN.replace("\n", ",\n").replace(",\n", "\n", 1),
    "line ends in cells": CLEAN.replace("Große Straße", '"one,\n""two""\n"'),
    "inch marks": CLEAN.replace("Große Straße", '10" wheels'),
    "header repeated": CLEAN.replace("t15,", CLEAN.partition("\n")[0] + "\nt15,"),
}


@pytest.mark.parametrize("block", [999, 2**23])
@pytest.mark.parametrize("name", DIALECTS)
def test_every_dialect_gives_the_clean_result(save, monkeypatch, name, block):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", block)
    demand = count(save(DIALECTS[name]), since="2024-01-01")
    assert (demand.weights.tolist(), demand.rejected) == (BOTH, {})


@pytest.mark.parametrize(
    "spell",
    ["{}°", " {} ", "+{}", '"=""{}"""', "'{}", "{}e0", "\xa0{}"],
)
def test_spellings_of_numbers(save, spell):
    text = f"lat,lon\n{HERE}\n{spell.format(LAT[7])},{spell.format(LON[7])}\n"
    assert count(save(text)).weights.tolist() == at(0, 7)


def test_hemispheres_are_signs(save):
    demand = count(save(f"lat,lon\n{LAT[0]} N,{LON[0]} E\n{LAT[0]} N,{LON[0]} W\n"))
    assert (demand.used, demand.rejected) == (1, {"too_far": 1})


def test_a_named_code_page_finds_its_columns(save):
    path = save(f"Szerokość,Długość\n{HERE}\n".encode("cp1250"))
    assert count(path, encoding="cp1250", columns="lat=Szerokość,lon=Długość").used == 1
    assert "--encoding" in refusal(path, encoding="utf-8")


@pytest.mark.parametrize("row", [f"{HERE},1,2\n", f"{LAT[0]},10.5"])
def test_rows_too_long_or_cut_off_are_counted(save, row):
    demand, said = heard(save(f"lat,lon,battery\n{HERE},9\n{HERE}\n{row}"))
    assert (demand.used, demand.rejected) == (2, {"malformed_row": 1})
    assert "left out" in said


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        ("lat,lon\n", "no rows"),
        (f'lat,lon,note\n{HERE},"open\n{HERE},x\n', "never closed"),
        (f'lat,lon,note\n{HERE},"open\n{HERE},x\n{HERE},"y"\n', "never closed"),
        (f"lat,lon\n{HERE.replace('.', ',')}\n", "semicolons"),
        ("lat;lon\n52.259.123;10.523.456\n", "decimal marks"),
        ("lat;lon\n52259123;10523456\n", "decimal marks"),
        ("lat;lon\n52°15'33.5N;10°31'25.1E\n", "decimal numbers"),
        ("x;y;weight\n10;52;1,5\n10;52;1.200\n", "decimals or thousands"),
        ("<!DOCTYPE html><title>Sign in</title>", "web page"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "xlsx or CSV"),
        (bytes(range(256)) * 9, "not text"),
    ],
)
def test_what_cannot_be_read_names_file_and_cause(save, content, words):
    message = refusal(save(content))
    assert "trips.csv" in message
    assert words in message


def test_an_endless_row_is_refused(save, monkeypatch):
    monkeypatch.setattr(delimited, "LONGEST_ROW", 1000)
    assert "is longer than" in refusal(save(f"lat,lon\n{HERE}\n" + "9" * 2000))
