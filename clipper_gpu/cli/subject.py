"""What `curve` and `costs` are asked about: a run, or a city and a policy."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clipper_gpu.files.atomic import check_file
from clipper_gpu.kernels.errors import ClipperError

if TYPE_CHECKING:
    from clipper_gpu.model.instance import Instance
    from clipper_gpu.model.settings import Settings
    from clipper_gpu.policy.policy import Policy
    from clipper_gpu.storage.run import Run

Source = Annotated[Path, typer.Argument(metavar="RUN|CITY", help="A run, or a city.")]
PolicyFile = Annotated[
    Path | None, typer.Argument(metavar="[POLICY]", help="With a city: the rules, as a TOML file.")
]
Budget = Annotated[
    int | None, typer.Option(metavar="N", help="The most sites, in place of the policy's.")
]
OtherMethod = Annotated[
    str | None,
    typer.Option(
        "--method", help="full, fixed, adaptive or updated. By default the run's, or full."
    ),
]


@dataclass(frozen=True)
class Subject:
    """A city, a policy and how to solve it, with the files that they came from."""

    city: "Instance"
    policy: "Policy"
    settings: "Settings"
    inputs: tuple[Path, ...]
    run: "Run | None" = None

    def refuse_as_output(self, output: Path) -> None:
        """Keep an output from replacing an input."""
        from clipper_gpu.storage.run_sources import refuse_input

        check_file(output, self.inputs)
        if self.run:
            refuse_input(output, self.run)


def is_run(path: Path) -> bool:
    """Whether a path is meant as a run: a folder that is no Shapefile's, or its record."""
    return path.name == "run.json" or (path.is_dir() and not any(path.glob("*.[sS][hH][pP]")))


def suffix_of(output: Path, *known: str) -> str:
    """The output's suffix in lower case, which must be one of those that the command writes."""
    if output.suffix.lower() not in known:
        raise ClipperError(
            f"The ending of {output} says what to write. End it in {' or '.join(known)}."
        )
    return output.suffix.lower()


def load_subject(
    source: Path,
    policy: Path | None,
    *,
    budget: int | None,
    method: str | None,
    moved_city: Path | None,
    default_budget: int | None = None,
) -> Subject:
    """Read a run, or a city and its policy file."""
    from clipper_gpu.model.settings import Settings
    from clipper_gpu.policy.policy import read_policy, resolve_policy
    from clipper_gpu.storage.city_file import load
    from clipper_gpu.storage.run import load_run

    if is_run(source):
        if policy:
            raise ClipperError(
                f"The run {source} has its own policy. Name a city, or drop {policy}."
            )
        run = load_run(source, city=moved_city)
        scenario, settings = run.plan.scenario, run.plan.settings
        scenario = scenario if budget is None else replace(scenario, budget=budget)
        settings = replace(settings, method=method or settings.method)
        return Subject(run.city, replace(run.policy, scenario=scenario), settings, (), run)
    if moved_city:
        raise ClipperError(f"--city is for a run whose city has moved, and {source} is no run.")
    settings, city = Settings(method or "full"), load(source)
    if policy:
        rules = read_policy(policy, city, budget=budget)
        return Subject(city, rules, settings, (source, policy, *(f.path for f in rules.files)))
    if default_budget is None:
        raise ClipperError(f"{source} is a city. Add a policy file, or name a run instead.")
    rules = resolve_policy({}, city, budget=default_budget if budget is None else budget)
    return Subject(city, rules, settings, (source,))
