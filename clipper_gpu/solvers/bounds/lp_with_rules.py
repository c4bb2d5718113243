"""The coverage problem with fractions of sites, and with rows for rivals and minimums.

It starts from the plain relaxation. Each round then adds the sets of mutual rivals that hold more
than one site, takes steps among the candidates that have a share or nearly earn one, and prices
all candidates for a certificate.
"""

from collections.abc import Callable, Iterator
from itertools import count, islice

from clipper_gpu.kernels.arrays import Int64s
from clipper_gpu.kernels.constraints import Constraints
from clipper_gpu.kernels.residual import Residual
from clipper_gpu.solvers.bounds.certificate import best_total, priced_rules
from clipper_gpu.solvers.bounds.lp_relaxation import Relaxation
from clipper_gpu.solvers.bounds.prices import PARTS, Prices
from clipper_gpu.solvers.bounds.programme import CoreProgramme
from clipper_gpu.solvers.bounds.rival_search import RivalSearch

_PLAIN_STEPS = 120
_PATIENCE = 25


class RelaxationWithRules:
    """Steps come in rounds, and the averages of a round are what it reports.

    Attributes
    ----------
    limit : int
        The most units that sites can add. `certificate` and `prices` prove it. It is negative if
        no plan meets the minimums.
    """

    def __init__(
        self, left: Residual, rules: Constraints, product: Callable[[Int64s], Int64s]
    ) -> None:
        self.left, self.rules, self.product = left, rules, product
        self.has_minimums = left.at_least is not None and not left.at_least.met
        self.plain = Relaxation(left, product)
        self.limit, self.certificate, self.prices = (
            self.plain.limit,
            self.plain.certificate,
            Prices(),
        )

    def steps(self) -> Iterator[None]:
        """Yield after each step, until the limit has stopped falling."""
        rivals = self.rules.rivals
        ruled = self.has_minimums or rivals.spacing or rivals.classes.rows
        yield from islice(self.plain_steps(), _PLAIN_STEPS if ruled else None)
        if ruled:
            yield from self.steps_with_rules()

    def plain_steps(self) -> Iterator[None]:
        """The steps that know only the budget and the caps."""
        plain = self.plain
        for _ in plain.steps():
            self.limit, self.certificate = plain.limit, plain.certificate
            yield
        self.limit, self.certificate = plain.limit, plain.certificate

    def steps_with_rules(self) -> Iterator[None]:
        """Go on from the plain steps so far. On a city, one of these is worth dozens of those."""
        programme, search = CoreProgramme(self.left, self.plain), RivalSearch(self.rules)
        self._offer(programme)
        fell = 0
        for number in count(1):
            before, added = self.limit, 0
            for found in search.find(programme.question(closely=number - fell > 2)):
                added += programme.add(found)
                yield
            yield from programme.steps()
            self._offer(programme)
            programme.drop_idle_sets()
            if self.limit < before - before // 10**6:
                fell = number
            solved = not added and number - fell > 3 and programme.reaches(self.limit)
            if solved or self.limit < 0 or number - fell > max(_PATIENCE, fell):
                return

    def _offer(self, programme: CoreProgramme) -> None:
        left = self.left
        multipliers, prices, members = programme.certificate()
        covering = self.product(multipliers)
        worth, constant = priced_rules(prices, members, left.at_least, len(covering))
        scores = covering + worth
        programme.note(covering / PARTS, scores / PARTS)
        best = best_total(scores[left.valid], left.accounts[left.valid], left.caps, left.budget)
        limit = (int((left.weights * PARTS - multipliers).sum()) + constant + best) // PARTS
        if limit < self.limit:
            self.limit, self.certificate, self.prices = limit, multipliers, prices
