"""Where the public data lies, and what to say when it is missing."""

import csv
import os
from pathlib import Path

import numpy as np

import clipper_gpu as cg


def data_folder() -> Path:
    """The folder that `CLIPPER_DATA` names, or the one beside the checkout. It may not exist."""
    beside = Path(__file__).resolve().parents[3] / "shared" / "data"
    return Path(os.environ.get("CLIPPER_DATA") or beside)


def public_file(name: str, data: Path | None = None) -> Path:
    """A file of the public data. Without it the program ends, and says how to get it."""
    path = (data or data_folder()) / name
    if not path.is_file():
        raise SystemExit(
            f"This program needs the public data, and {path} is missing. Set CLIPPER_DATA to the "
            f"folder that holds {name}. bench/README.md says where each file comes from."
        )
    return path


def san_francisco(data: Path | None = None) -> cg.Instance:
    """The example of spopt: 16 stores, 205 tracts, and 5,000 m along the streets."""
    name = "covering/spopt_sf/SF_network_distance_candidateStore_16_censusTract_205_new.csv"
    with public_file(name, data).open(encoding="utf-8", newline="") as stream:
        table = list(csv.DictReader(stream))
    stores, rows = np.unique([line["name"] for line in table], return_inverse=True)
    tracts, columns = np.unique([line["DestinationName"] for line in table], return_inverse=True)
    coverage, people = np.zeros((len(stores), len(tracts)), bool), np.zeros(len(tracts))
    coverage[rows, columns] = [float(line["distance"]) <= 5000 for line in table]
    people[columns] = [float(line["demand"]) for line in table]
    return cg.Instance.from_arrays(coverage, people, ids=stores)
