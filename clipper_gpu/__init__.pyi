# The public interface. `__init__.py` reads its names from here, and loads each on first use.

from clipper_gpu.kernels.errors import ClipperError as ClipperError
from clipper_gpu.kernels.errors import ClipperWarning as ClipperWarning
from clipper_gpu.model.costs import from_costs as from_costs
from clipper_gpu.model.instance import Instance as Instance
from clipper_gpu.model.plan import Plan as Plan
from clipper_gpu.model.scenario import Scenario as Scenario
from clipper_gpu.records.archive import SignOff as SignOff
from clipper_gpu.records.archive import write_archive as write_archive
from clipper_gpu.records.city_file import load as load
from clipper_gpu.records.city_file import save as save
from clipper_gpu.records.compare import compare as compare
from clipper_gpu.records.export import export as export
from clipper_gpu.records.policy import ids_inside as ids_inside
from clipper_gpu.records.policy import read_policy as read_policy
from clipper_gpu.records.preparation import prepare as prepare
from clipper_gpu.records.replay import replay as replay
from clipper_gpu.records.run import load_run as load_run
from clipper_gpu.records.run import save_run as save_run
from clipper_gpu.records.verify import verify as verify
from clipper_gpu.report.document import write_report as write_report
from clipper_gpu.report.maps import write_map as write_map
from clipper_gpu.selection.audit import audit as audit
from clipper_gpu.selection.bound import bound as bound
from clipper_gpu.selection.improve import improve as improve
from clipper_gpu.selection.replan import replan as replan
from clipper_gpu.selection.replan import tradeoff as tradeoff
from clipper_gpu.selection.solve import solve as solve
from clipper_gpu.selection.solve import solve_many as solve_many
from clipper_gpu.study.evaluate import evaluate as evaluate
from clipper_gpu.study.explain import explain as explain
from clipper_gpu.study.explain import explain_place as explain_place
from clipper_gpu.study.matching import match_points as match_points
from clipper_gpu.study.rule_costs import rule_costs as rule_costs
from clipper_gpu.study.target import coverage_curve as coverage_curve
from clipper_gpu.study.target import solve_for_coverage as solve_for_coverage

__version__: str
