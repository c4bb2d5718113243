"""Version 2 of a run's record and site files, for a plan that version 1 cannot hold.

It adds the score, in whose measure the gains are. Like version 1, it keeps its own words.
"""

from clipper_gpu.files.formats import Values
from clipper_gpu.files.json_text import json_checksum
from clipper_gpu.model.coverage import added_units
from clipper_gpu.model.objective import costs_checksum, objective
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.scenario import FIRST_FIELDS
from clipper_gpu.policy.policy import Policy
from clipper_gpu.storage.run_v1 import RunV1, entry_names


def costs_behind(plan: Plan) -> str | None:
    """The checksum of the city's costs, if the objective or a search for short walks read them."""
    steps = {(step.get("step"), step.get("version")) for step in plan.steps} - {("improve", 1)}
    if plan.city.costs is not None and any(name in ("improve", "fewest") for name, _ in steps):
        return plan.city.costs.checksum
    return costs_checksum(plan.city, plan.scenario)


class RunV2(RunV1):
    """The writer of version 2."""

    version = 2

    def needed(self, plan: Plan) -> bool:
        """Whether the plan has a rule, or a version of a step, that came after version 1."""
        later_step = any(s.get("version", 1) != 1 or s.get("step") == "fewest" for s in plan.steps)
        return later_step or not FIRST_FIELDS.issuperset(plan.scenario.to_dict())

    def output_checksum(self, plan: Plan) -> str:
        """Under a decay it also covers the score and its scale."""
        checksum = super().output_checksum(plan)
        if plan.scenario.decay is None:
            return checksum
        return json_checksum([checksum, plan.score_units, plan.measure.scale])

    def figures(self, plan: Plan) -> Values:
        return super().figures(plan) | {"score": plan.score}

    def record(self, plan: Plan, policy: Policy) -> Values:
        record = super().record(plan, policy)
        record["plan"] |= {"score_units": plan.score_units, "scale": plan.measure.scale}
        for section in dict.fromkeys(entry.section for entry in policy.further):
            sources = [entry.source for entry in policy.further if entry.section == section]
            named = zip(entry_names(policy, section), sources, strict=True)
            record["policy"][section] = [{"name": name, **source} for name, source in named]
        if costs := costs_behind(plan):
            record["city"]["costs"] = costs
        return record

    def columns(self, plan: Plan) -> dict[str, list[object]]:
        gains = added_units(objective(plan.city, plan.scenario), plan.sites)
        return super().columns(plan) | {"gain": plan.measure.weight_of(gains).tolist()}
