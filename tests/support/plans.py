"""Plans with sites of a test's choosing."""

from clipper_gpu.model.compile import compile_rules
from clipper_gpu.solvers.finish import finish, trace_of


def plan_with(city, scenario, settings, selections, *, backend):
    rules = compile_rules(city, scenario)
    trace = trace_of(city, rules, selections)
    return finish(city, scenario, settings, rules, trace, backend=backend)
