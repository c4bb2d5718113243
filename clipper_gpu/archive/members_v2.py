"""Version 2 of what an archive holds beyond its run, for a decision that version 1 cannot hold.

It speaks of the score where that is not the coverage, and of the rules that a bound leaves out.
Like version 1, it keeps its own words.
"""

from clipper_gpu.archive.members_v1 import Decision, MembersV1
from clipper_gpu.exports.parking_zones import in_degrees
from clipper_gpu.files.formats import Values
from clipper_gpu.model.plan import Plan
from clipper_gpu.model.rules.entry import Allowance
from clipper_gpu.solvers.bounds.bound import Bound
from clipper_gpu.storage.run import Run
from clipper_gpu.storage.run_v1 import entry_names

_RULES = {
    "spacing": "the spacing",
    "conflicts": "the conflict classes",
    "sites": "the minimums of sites",
    "coverage": "the minimum coverage",
}


class MembersV2(MembersV1):
    """The writer of version 2."""

    version = 2

    def needed(self, decision: Decision) -> bool:
        """Whether the run is of version 2, or the bound."""
        priced = decision.bound is not None and any(decision.bound.prices)
        return priced or bool(decision.run.record["version"] >= 2)

    def facts(self, decision: Decision) -> list[str]:
        plan, lines = decision.run.plan, super().facts(decision)
        if plan.steps and all(step["step"] == "reserve" for step in plan.steps):
            lines[2] = "          sites reserved for minimums count as given"
        if plan.scenario.decay is not None:
            score = f"Score     {_score(plan)} % of the demand, counted by its walk (decay)"
            lines.insert(1, score)
        return lines

    def geometry(self, run: Run) -> Values:
        """With the allowed areas."""
        collection = super().geometry(run)
        areas = [entry for entry in run.policy.further if isinstance(entry, Allowance)]
        for name, entry in zip(entry_names(run.policy, "allow"), areas, strict=True):
            if entry.geometry and entry.geometry.area:
                area = in_degrees([entry.geometry], run.city)[0].__geo_interface__
                facts = {"kind": "allowed", "name": name, "allowed": len(entry.rows)}
                collection["features"].append(
                    {"type": "Feature", "geometry": area, "properties": facts}
                )
        return collection

    def bound_sentence(self, bound: Bound, plan: Plan) -> str:
        sentence = self._comparison(bound, plan)
        if not bound.left_out or plan.score_units == bound.units:
            return sentence
        rules = ", ".join(_RULES[rule] for rule in bound.left_out)
        return f"{sentence} Left out of the bound: {rules}."

    def _comparison(self, bound: Bound, plan: Plan) -> str:
        if plan.scenario.decay is None:
            return super().bound_sentence(bound, plan)
        score = _score(plan)
        start, end = "No plan under this policy can score more than", f"this one scores {score} %"
        if plan.score_units == bound.units:
            return f"{start} {score} %; {end}. It is optimal."
        hundredths = -(-bound.units * 10_000 // max(plan.measure.total_units, 1))
        return f"{start} {hundredths / 100:.2f} %; {end}."


def _score(plan: Plan) -> str:
    return f"{plan.measure.percent_of(plan.score_units):.2f}"
