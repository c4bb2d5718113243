"""The frozen Heidelberg instance: real streets, generated demand."""

import os
from pathlib import Path

import numpy as np
from scipy import sparse

import clipper_gpu as cg


def data_folder() -> Path:
    """Where the public data lies."""
    default = Path(__file__).resolve().parents[3] / "shared" / "data"
    folder = Path(os.environ.get("CLIPPER_DATA", default))
    if not folder.is_dir():
        raise SystemExit(f"No data at {folder}. Set CLIPPER_DATA to the folder of public data.")
    return folder


def frozen_instance(data: Path | None = None) -> cg.Instance:
    """Load it through the public interface."""
    with np.load((data or data_folder()) / "heidelberg" / "arrays.npz") as file:
        arrays = dict(file)
    count, indices = len(arrays["groups"]), arrays["indices"]
    shape = (count, len(arrays["weights"]))
    coverage = sparse.csr_array((np.ones(len(indices), bool), indices, arrays["indptr"]), shape)
    near = (arrays["near_metres"], arrays["near_indices"], arrays["near_indptr"])
    return cg.Instance.from_arrays(
        coverage,
        arrays["weights"],
        groups=arrays["groups"],
        distances=sparse.csr_array(near, (count, count)),
        distance_limit=60,
    )
