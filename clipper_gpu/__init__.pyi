# The public interface. `__init__.py` reads its names from here, and loads each on first use.

from clipper_gpu.analysis.budget_curve import coverage_curve as coverage_curve
from clipper_gpu.analysis.budget_curve import solve_for_coverage as solve_for_coverage
from clipper_gpu.analysis.compare.plans import compare as compare
from clipper_gpu.analysis.evaluate import evaluate as evaluate
from clipper_gpu.analysis.explain import explain as explain
from clipper_gpu.analysis.explain import explain_place as explain_place
from clipper_gpu.analysis.match_points import match_points as match_points
from clipper_gpu.analysis.rule_costs import rule_costs as rule_costs
from clipper_gpu.archive.replay import replay as replay
from clipper_gpu.archive.verify import verify as verify
from clipper_gpu.archive.write import SignOff as SignOff
from clipper_gpu.archive.write import write_archive as write_archive
from clipper_gpu.exports.export import export as export
from clipper_gpu.kernels.errors import ClipperError as ClipperError
from clipper_gpu.kernels.errors import ClipperWarning as ClipperWarning
from clipper_gpu.model.from_costs import from_costs as from_costs
from clipper_gpu.model.instance import Instance as Instance
from clipper_gpu.model.plan import Plan as Plan
from clipper_gpu.model.scenario import Scenario as Scenario
from clipper_gpu.model.settings import Settings as Settings
from clipper_gpu.policy.policy import Policy as Policy
from clipper_gpu.policy.policy import ids_inside as ids_inside
from clipper_gpu.policy.policy import read_policy as read_policy
from clipper_gpu.preparation.prepare import prepare as prepare
from clipper_gpu.report.document import write_report as write_report
from clipper_gpu.report.maps.maps import write_map as write_map
from clipper_gpu.solvers.audit import Audit as Audit
from clipper_gpu.solvers.audit import audit as audit
from clipper_gpu.solvers.audit import audit_many as audit_many
from clipper_gpu.solvers.bounds.bound import Bound as Bound
from clipper_gpu.solvers.bounds.bound import bound as bound
from clipper_gpu.solvers.replan.replan import replan as replan
from clipper_gpu.solvers.replan.replan import tradeoff as tradeoff
from clipper_gpu.solvers.search.improve import improve as improve
from clipper_gpu.solvers.solve import solve as solve
from clipper_gpu.solvers.solve import solve_many as solve_many
from clipper_gpu.storage.city_file import load as load
from clipper_gpu.storage.city_file import save as save
from clipper_gpu.storage.run import Run as Run
from clipper_gpu.storage.run import load_run as load_run
from clipper_gpu.storage.run import save_run as save_run

__version__: str
