"""Every kind of rule, in the order in which the report and `costs` list them."""

from clipper_gpu.model.rules.active_groups import ActiveGroups
from clipper_gpu.model.rules.budget import Budget
from clipper_gpu.model.rules.caps import Caps
from clipper_gpu.model.rules.conflicts import Conflicts
from clipper_gpu.model.rules.decay import Decay
from clipper_gpu.model.rules.exclusions import Exclusions
from clipper_gpu.model.rules.locks import Locks
from clipper_gpu.model.rules.min_coverage import MinCoverage
from clipper_gpu.model.rules.min_sites import MinSites
from clipper_gpu.model.rules.rule import Rule
from clipper_gpu.model.rules.serve import Serve
from clipper_gpu.model.rules.spacing import Spacing

RULES: tuple[type[Rule], ...] = (
    Budget,
    Decay,
    Exclusions,
    Locks,
    Spacing,
    Caps,
    Conflicts,
    ActiveGroups,
    MinSites,
    MinCoverage,
    Serve,
)
