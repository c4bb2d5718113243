"""The report: one HTML file with no script, which loads nothing and prints on A4 or Letter."""

import base64
import io
import logging
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure
from PIL import Image

import clipper_gpu.release
from clipper_gpu.analysis.budget_curve import Curve
from clipper_gpu.analysis.compare.plans import Comparison, compare
from clipper_gpu.analysis.evaluate import evaluate
from clipper_gpu.analysis.minimums import binding
from clipper_gpu.analysis.score import mean_walk
from clipper_gpu.archive.audit_table import audit_columns
from clipper_gpu.files.atomic import PathLike, atomic_file
from clipper_gpu.kernels.errors import ClipperError
from clipper_gpu.model.methods import GREEDY
from clipper_gpu.model.wording import group_noun, walk_words
from clipper_gpu.report import narrative, palette, sections
from clipper_gpu.report.charts.curve_and_audit import audit_chart, curve_chart
from clipper_gpu.report.figures import FONT, house_style, is_generated, rendered
from clipper_gpu.report.maps import maps
from clipper_gpu.report.maps.extent import close_up, frame_around
from clipper_gpu.report.runs import bound_of, checked_runs, name_of
from clipper_gpu.solvers.audit import Audit, audit
from clipper_gpu.solvers.bounds.bound import Bound
from clipper_gpu.solvers.steps import searched
from clipper_gpu.storage.run import Run
from clipper_gpu.text import numbers

_FONTS = "Helvetica, Arial, 'Liberation Sans', sans-serif"


def write_report(
    run: Run,
    output: PathLike,
    against: Run | None = None,
    *,
    title: str | None = None,
    bound: Bound | None = None,
    backend: str = "auto",
) -> None:
    """Write a run as one HTML file that opens offline and prints.

    Parameters
    ----------
    run : Run
    output : path
    against : Run, optional
        An earlier run, to show what changed.
    title : str, optional
        By default it names the run's folder.
    bound : Bound, optional
        By default the one that is stored with the run, or else that of a short search.
    """
    checked_runs(run, against, output)
    if Path(output).suffix.lower() in (".pdf", ".png", ".svg"):
        raise ClipperError(
            f"The report is HTML, and {output} is named as something else. End it in .html, and "
            "print that to PDF from a browser. For the four-panel map, use cg.write_map."
        )
    if not isinstance(bound, Bound | None):
        raise ClipperError(f"bound cannot be of type {type(bound).__name__}. Use cg.bound.")
    limit = bound or bound_of(run, backend)
    page = _template().render(_content(run, against, title, limit, backend))
    with atomic_file(output) as draft:
        draft.write_bytes(page.encode(errors="replace"))


def _content(
    run: Run, against: Run | None, title: str | None, bound: Bound, backend: str
) -> dict[str, object]:
    plan, city = run.plan, run.city
    changes = compare(against.plan, plan) if against else None
    logging.getLogger(__name__).info("Auditing, and solving for other budgets and rules")
    result, report = evaluate(city, plan), audit(city, plan, backend)
    curve = sections.curve(plan, backend)
    sites = sections.sites(plan, result)
    return {
        "title": title or f"Parking plan: {name_of(run)}",
        "version": clipper_gpu.release.VERSION,
        "run": run,
        "plan": plan,
        "generated": is_generated(city) or bool(against and is_generated(against.city)),
        "noun": group_noun(city),
        "result": result,
        "decayed": plan.scenario.decay is not None,
        "walk": _unbroken(partial(walk_words, city)),
        "earlier_walk": mean_walk(changes.before.city, changes.before.sites)
        if changes and changes.decayed
        else None,
        "sites": sites,
        "policy": narrative.policy_words(plan, run.policy),
        "method": [*narrative.method_words(plan), narrative.stop_words(plan, report)],
        "data": narrative.data_words(plan),
        "costs": sections.costs(run, backend),
        "changes": changes,
        "changed": against and changes and sections.changed(run, against, changes, sites),
        "groups": sections.groups(plan, result, changes),
        "curve": curve.to_rows(),
        "audit": report,
        "rounds": list(zip(*audit_columns(plan, report).values(), strict=True)),
        "ceiling": sections.ceiling(plan, bound),
        "left_out": sections.left_out(plan),
        "checksums": sections.checksums(run, against),
        "images": _images(run, changes, curve, report),
        "numbered": maps.NUMBERED,
    }


def _images(run: Run, changes: Comparison | None, curve: Curve, report: Audit) -> dict[str, str]:
    logging.getLogger(__name__).info("Drawing")
    plan, city = run.plan, run.city
    with house_style():
        here = {"This plan": (plan.scenario.budget, plan.coverage)}
        images = {"curve": _drawing(curve_chart(city, curve, here))}
        if report.rounds:
            images["audit"] = _drawing(
                audit_chart(city, report, decayed=plan.scenario.decay is not None)
            )
        if city.geography:
            mapped = changes if changes and changes.before.city.geography else None
            frame = frame_around(city, [plan, mapped.before] if mapped else [plan])
            images["plan"] = _picture(maps.page_map(run, frame))
            if mapped:
                part = close_up(mapped.before, plan, frame)
                images["changes"] = _picture(maps.page_map(run, part, mapped))
    return images


def _drawing(chart: Figure) -> str:
    """A chart as vectors, lettered in the page's own font."""
    svg = rendered(chart, "svg").decode().replace(f"'{FONT}'", _FONTS)
    return _address("svg+xml", svg[svg.index("<svg") :].encode())


def _picture(sheet: Figure) -> str:
    """A map as pixels, so that its size does not grow with the city. Few colours keep it small."""
    image, stream = Image.open(io.BytesIO(rendered(sheet, "png", dpi=260))), io.BytesIO()
    image.convert("RGB").quantize(palette=_inks(), dither=Image.Dither.NONE).save(stream, "png")
    return _address("png", stream.getvalue())


def _inks() -> Image.Image:
    """The palette's own colours and their tints. A fitted palette would shift the rare ones."""
    inks = {v for k, v in vars(palette).items() if k.isupper() and isinstance(v, str)}
    inks |= {mark.edge for mark in palette.MARKS.values()}
    colours = [
        [round(255 - (255 - channel) * step / 12) for channel in bytes.fromhex(ink[1:])]
        for ink in sorted(inks)
        for step in range(1, 13)
    ]
    # Pillow matches colours coarsely, and would take a faint tint for the paper.
    colours = [[255] * 3, *(colour for colour in colours if min(colour) < 244)]
    image = Image.new("P", (1, 1))
    image.putpalette([channel for colour in colours for channel in colour])
    return image


def _address(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _template() -> jinja2.Template:
    def source(name: str) -> str:
        return resources.files(__package__).joinpath("templates", name).read_text(encoding="utf-8")

    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(source),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for format_ in (
        numbers.counted,
        numbers.figure,
        numbers.metres,
        numbers.percent,
        numbers.points,
    ):
        environment.filters[format_.__name__] = _unbroken(format_)
    environment.globals.update(
        palette=palette, greedy=GREEDY, was_searched=searched, binding=binding
    )
    return environment.get_template("report.html")


def _unbroken(format_: Any) -> Any:
    """Keep a number on one line with its unit, and give it a real minus sign."""
    return lambda *values: format_(*values).replace(" ", "\u00a0", 1).replace("-", "−")
