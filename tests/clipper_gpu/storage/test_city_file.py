"""Stored cities: what comes back, and what is said of a file that is not as it was written."""

import json
import random
import struct
from pathlib import Path

import numpy as np
import pytest
import shapely

import clipper_gpu as cg
from clipper_gpu.storage import city_file
from clipper_gpu.storage.array_container import read_arrays, write_arrays
from tests.support.street_maps import blocks, layer, prepare


@pytest.fixture(scope="module")
def city(tmp_path_factory):
    streets = blocks(1).write(tmp_path_factory.mktemp("city") / "town.osm")
    districts = layer(shapely.box(-9, -9, 50, 109), name=["Wést"])
    with pytest.warns(cg.ClipperWarning, match="outside every district"):
        return prepare(streets, (0, 0), (100, 50), grid=50, districts=districts)


@pytest.fixture
def path(city, tmp_path):
    cg.save(city, tmp_path / "town.city")
    return tmp_path / "town.city"


def test_a_city_comes_back_whole_and_saves_to_the_same_bytes(city, path, tmp_path):
    loaded = cg.load(path)
    assert (loaded.checksum, loaded.provenance) == (city.checksum, city.provenance)
    assert all(map(np.array_equal, loaded.geography.network, city.geography.network))
    cg.save(loaded, tmp_path / "again.city")
    assert (tmp_path / "again.city").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("ids", [None, ["007", "7", "Ω"]])
def test_a_city_of_arrays_comes_back(path, ids):
    options = {"proposal_groups": [[0, 1], [1, 2]], "distances": 1 - np.eye(3), "ids": ids}
    city = cg.Instance.from_arrays(np.eye(3), [0.5, 1, 2], **options)
    cg.save(city, path)
    assert cg.load(path).checksum == city.checksum
    assert cg.load(path).weights.tolist() == [0.5, 1, 2]


def test_the_layout_is_as_documented(city, path):
    content = path.read_bytes()
    magic, version, size, length = struct.unpack_from("<12sIQQ", content)
    assert (magic, version, size) == (b"CLIPPER CITY", 1, len(content))
    name, dtype, shape = json.loads(content[64 : 64 + length])["arrays"][0]
    assert name == "ids"
    assert np.array_equal(np.frombuffer(content, dtype, shape[0], 64 + length), city.ids)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda content: b"", "is truncated"),
        (lambda content: content[:30], "is truncated"),
        (lambda content: content[:-1], "is truncated"),
        (lambda content: content + b"\n", "was altered"),
        (lambda content: content.replace(b"EPSG:32632", b"EPSG:32633"), "was altered"),
        (lambda content: content[:12] + b"\7" + content[13:], "format version 7, newer"),
        (lambda content: b"lon,lat\n1,2\n", "is not a city file"),
    ],
)
def test_a_fault_is_named(path, change, message):
    path.write_bytes(change(path.read_bytes()))
    with pytest.raises(cg.ClipperError, match=rf"town\.city .*{message}"):
        cg.load(path)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(cg.ClipperError, match="does not exist"):
        cg.load(tmp_path / "none.city")
    with pytest.raises(cg.ClipperError, match="is not a file"):
        cg.load(tmp_path)


def test_no_flipped_bit_goes_unnoticed(path):
    content, chance = path.read_bytes(), random.Random(0)
    for at in [*range(64), *chance.sample(range(64, len(content)), 500)]:
        flipped = content[at] ^ 1 << chance.randrange(8)
        path.write_bytes(content[:at] + bytes([flipped]) + content[at + 1 :])
        with pytest.raises(cg.ClipperError, match=r"town\.city"):
            cg.load(path)


def test_a_sealed_header_that_makes_no_sense_is_refused(path):
    facts, arrays = read_arrays(path)
    oddities = [None, -1, 2**70, "x", [], [[1]], {"a": 1}, 0.5]
    forged = [facts | {key: odd} for key in facts if key != "arrays" for odd in oddities]
    place = facts["geography"]
    forged += [facts | {"geography": place | {key: odd}} for key in place for odd in oddities]
    for changed in forged:
        if changed["provenance"] != {"a": 1}:  # the one part that the checksum leaves out
            write_arrays(path, changed, arrays)
            with pytest.raises(cg.ClipperError, match="was altered"):
                cg.load(path)


def test_arrays_of_the_wrong_shape_or_type_are_refused(path):
    facts, arrays = read_arrays(path)
    for name, array in arrays.items():
        for odd in (np.zeros((2, 3)), np.array([-1], np.int32), np.array(["x"]), array[None]):
            write_arrays(path, facts, {**arrays, name: odd})
            with pytest.raises(cg.ClipperError, match="was altered"):
                cg.load(path)


@pytest.mark.parametrize("fault", [KeyboardInterrupt(), OSError(28, "No space left on device")])
def test_a_stopped_write_leaves_the_old_city(city, path, monkeypatch, fault):
    def half(draft, *_):
        draft.write_bytes(b"CLIPPER")
        raise fault

    monkeypatch.setattr(city_file, "write_arrays", half)
    with pytest.raises((KeyboardInterrupt, cg.ClipperError)):
        cg.save(city, path)
    assert cg.load(path).checksum == city.checksum
    assert list(path.parent.iterdir()) == [path]


def test_a_stored_city_of_version_1_still_opens():
    """The file is a generated town. It must never be written again."""
    city = cg.load(Path(__file__).with_name("version_1.city"))
    assert city.checksum == "b9834b70bab821cbf4541314d2a3ce6550687993a2206a7dccff5619f7c429f6"
    assert cg.solve(city, cg.Scenario(budget=2, spacing=80), backend="numpy").coverage == 100
