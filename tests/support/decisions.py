"""Stored runs in a generated town, and ways to tamper with them as a careful forger would."""

import hashlib
import json
import zipfile
from dataclasses import replace

import numpy as np

import clipper_gpu as cg
from clipper_gpu.archive.members import WRITERS
from clipper_gpu.files.json_text import json_bytes
from clipper_gpu.model.groups import Partition
from clipper_gpu.storage.run_record import sealed
from tests.support import towns

POLICY = """budget = 8
spacing = 120
[[exclude]]
file = "zones.geojson"
[[lock]]
ids = ["x5y5"]
"""


def town(seed=1, ids=None):
    """The grid town with random demand. A site covers its eight neighbours."""
    grid = towns.grid_town()
    xy = grid.geography.xy / 1000
    metres = np.linalg.norm(xy[:, None] - xy, axis=2)
    weights = np.random.default_rng(seed).integers(1, 100, len(xy))
    names = [grid.groups.labels[code] for code in grid.groups.codes]
    ids = grid.ids if ids is None else ids
    city = cg.Instance.from_arrays(metres <= 150, weights, names, distances=metres, ids=ids)
    districts = Partition.from_labels(names, len(xy))
    return replace(city, geography=replace(grid.geography, districts=districts))


def stored_run(folder, policy=POLICY, *, name="run", city=None, **options):
    """Write a city, a ban around x5y5 and a policy into a folder, and solve them as a run."""
    folder.mkdir(exist_ok=True)
    city = city or town()
    cg.save(city, path := folder / f"{name}.city")
    ban = towns.feature(towns.block(4, 4, 7, 7))
    towns.save(folder / "zones.geojson", towns.collection(ban))
    (folder / f"{name}.toml").write_text(policy, encoding="utf-8")
    rules = cg.read_policy(folder / f"{name}.toml", city)
    plan = cg.solve(city, rules, **{"backend": "numpy"} | options)
    return cg.save_run(plan, folder / name, city_path=path, policy=rules)


def sha256(data):
    return hashlib.sha256(data).hexdigest()


def resealed(files, edit=None):
    """The bytes of run.json after an edit, with every checksum in it made to fit."""
    record = json.loads(files["run.json"])
    if edit:
        edit(record)
    if isinstance(record.get("files"), dict):
        record["files"] |= {name: sha256(files[name]) for name in record["files"] if name in files}
    return json_bytes(sealed(record))


def forge_run(folder, edit=None):
    files = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*") if p.is_file()}
    content = {name: path.read_bytes() for name, path in files.items()}
    files["run.json"].write_bytes(resealed(content, edit))


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    """Write a mapping, or pairs that may repeat a name, as a zip."""
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members.items() if isinstance(members, dict) else members:
            archive.writestr(name, data)
    return path


def forged(members, edit=None):
    """The members of an archive with the record edited, and all checksums computed again."""
    files = {name: data for name, data in members.items() if name != "manifest.json"}
    files["run.json"] = resealed(files, edit)
    checksum = json.loads(files["run.json"]).get("checksum")
    sums = {name: sha256(data) for name, data in files.items()}
    return files | {"manifest.json": WRITERS[1].manifest_bytes(checksum, sums)}
