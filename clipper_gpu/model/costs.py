"""The costs from which `from_costs` made a city. A decay reads them as walks."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from clipper_gpu.kernels.arrays import Csr, Floats


@dataclass(frozen=True, eq=False)
class Costs:
    """Per demand point, the candidates in reach and the cost of each, in the user's own unit."""

    pairs: Csr
    values: Floats
    radius: float
    complete: bool
    """Whether the costs above the radius are here too."""

    @cached_property
    def checksum(self) -> str:
        """The city's own checksum leaves the costs out, since only a decay depends on them."""
        digest = hashlib.sha256(f"{self.radius.hex()} {self.complete}".encode())
        for part in (*self.pairs, self.values):
            digest.update(np.ascontiguousarray(part, part.dtype.newbyteorder("<")).data)
        return digest.hexdigest()
