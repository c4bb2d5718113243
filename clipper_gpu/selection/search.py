"""The search behind `improve`, cut into pieces of work that no clock has a say in."""

from collections.abc import Iterator
from itertools import islice

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.cpu.subproblem import Subproblem
from clipper_gpu.selection.descent import Descent


class Search:
    def __init__(self, problem: Subproblem, sites: Int64s, seed: int) -> None:
        self.best = Descent(problem)
        for site in sites.tolist():
            self.best.toggle(site)

    def pieces(self) -> Iterator[None]:
        tries = self.best.settle(self.best.sites.tolist())
        while list(islice(tries, 64)):
            yield
