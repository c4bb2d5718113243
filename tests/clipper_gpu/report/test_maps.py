"""Maps show each site where it stands, as what it is, with their credit."""

import io
import itertools
from dataclasses import replace

import numpy as np
import pytest
from matplotlib import colors, pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text

import clipper_gpu as cg
from clipper_gpu.policy.policy import resolve_policy
from clipper_gpu.report import palette
from clipper_gpu.report.figures import GENERATED, rendered
from clipper_gpu.report.maps.extent import CREDIT, close_up, frame_around, site_positions
from clipper_gpu.report.maps.maps import plot_plan, write_map
from tests.support.cases import city_of
from tests.support.street_town import stored, street_town
from tests.support.towns import grid_town, ring


def drawn(plan, **options):
    return plot_plan(plan, ax=Figure(figsize=(6, 6)).add_subplot(), **options)


def texts(ax):
    return {text.get_text() for text in ax.findobj(Text)}


def marked(ax, city):
    names = dict(zip(map(tuple, city.geography.xy / 1000), city.ids, strict=True))
    sites = (layer for layer in ax.collections if layer.get_gid())
    return {layer.get_gid(): {names[tuple(xy)] for xy in layer.get_offsets()} for layer in sites}


def test_changes_are_marked_by_kind():
    city = street_town()
    before = cg.solve(city, cg.Scenario(8))
    after = cg.solve(city, cg.Scenario(8, locks=["x0y0"], forbidden=before.ids[3:5]))
    old, new = set(before.ids), set(after.ids) - {"x0y0"}
    assert marked(drawn(after), city) == {"site": new, "locked": {"x0y0"}}
    assert marked(drawn(after, against=before), city) == {
        "retained": old & new,
        "removed": old - new,
        "added": new - old,
        "locked": {"x0y0"},
    }


def test_a_close_up_holds_every_change():
    city = street_town()
    city = replace(city, geography=replace(city.geography, radius=50_000))
    before, near, far = (
        cg.solve(city, cg.Scenario(2, locks=["x10y10", name])) for name in ("x0y0", "x1y2", "x9y9")
    )
    whole = frame_around(city, [before])
    part = close_up(before, near, whole)
    for plan in (before, near):
        shown = dict(zip(plan.ids, part.holds(site_positions(plan, city)), strict=True))
        assert shown == {name: name != "x10y10" for name in plan.ids}
    assert close_up(before, far, whole) is close_up(before, before, whole) is whole


@pytest.mark.parametrize("generated", [True, False])
def test_a_map_credits_its_streets_and_owns_up_to_generated_demand(generated):
    shown = texts(drawn(cg.solve(street_town(generated=generated), cg.Scenario(3))))
    assert CREDIT in shown
    assert (GENERATED in shown) == generated


def test_names_are_not_read_as_mathematics():
    names = (r"$\frac{$ a", "$5 or $6")
    ax = drawn(cg.solve(street_town(names=names), cg.Scenario(3)))
    assert set(names) <= texts(ax)
    assert rendered(ax.figure, "png", 40).startswith(b"\x89PNG")


def test_a_hole_in_a_zone_stays_empty():
    city = street_town()
    zone = {"polygon": [ring(-9, -9, 19, 19), ring(3, 3, 7, 7)]}
    policy = resolve_policy({"budget": 0, "exclude": [zone]}, city)
    ax = drawn(cg.solve(city, policy), policy=policy)
    pixels = pyplot.imread(io.BytesIO(rendered(ax.figure, "png", 60)))[..., :3]
    pink = np.abs(pixels - colors.to_rgb(palette.EXCLUSION_FILL)).max(axis=2) < 0.01
    row, column = np.array(pink.shape) // 2
    assert pink[row - 25 : row + 25, column - 25 : column + 25].mean() < 0.01
    assert pink[row - 25 : row + 25, 10:60].mean() > 0.2


def test_a_scenario_serves_as_the_policy():
    city, scenario = street_town(), cg.Scenario(3, forbidden=["x0y0"])
    assert "Excluded candidate" in texts(drawn(cg.solve(city, scenario), policy=scenario))
    with pytest.raises(cg.ClipperError, match="read_policy"):
        drawn(cg.solve(city, scenario), policy="edit.toml")


def test_without_axes_it_makes_a_figure_that_a_notebook_shows():
    pyplot.switch_backend("agg")
    ax = plot_plan(cg.solve(grid_town(), cg.Scenario(3)))
    assert ax.figure is pyplot.gcf()
    pyplot.close(ax.figure)


def test_a_grid_of_axes_is_refused():
    with pytest.raises(cg.ClipperError, match="one Matplotlib Axes"):
        cg.solve(grid_town(), cg.Scenario(3)).plot(ax=Figure().subplots(2))


def test_a_city_from_arrays_has_no_map():
    with pytest.raises(cg.ClipperError, match="no positions"):
        drawn(cg.solve(city_of([{0}]), cg.Scenario()))


def test_each_of_the_four_panels_has_its_credit(tmp_path):
    run = stored(tmp_path / "$x^$", street_town(generated=True), {"budget": 5, "spacing": 500})
    write_map(run, tmp_path / "map.svg")
    svg = (tmp_path / "map.svg").read_text(encoding="utf-8")
    assert (svg.count(CREDIT), svg.count(GENERATED)) == (4, 4)
    assert "Plan: $x^$" in svg


# Machado, Oliveira and Fernandes (2009) at full severity, for linear RGB; then luminance alone.
SEEN_AS = {
    "protanopia": [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    "deuteranopia": [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    "tritanopia": [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
    "grey print": [[0.2126, 0.7152, 0.0722]] * 3,
}


@pytest.mark.parametrize("eye", SEEN_AS)
@pytest.mark.parametrize(
    "kinds", [("retained", "removed", "added", "locked"), ("site", "locked", "uncovered")]
)
def test_marks_on_one_map_differ_in_shape_and_for_every_eye(kinds, eye):
    def seen(colour):
        return np.clip(SEEN_AS[eye] @ np.array(colors.to_rgb(colour)) ** 2.2, 0, 1) ** (1 / 2.2)

    for one, other in itertools.combinations((palette.MARKS[kind] for kind in kinds), 2):
        assert one.shape != other.shape
        assert np.linalg.norm(seen(one.fill) - seen(other.fill)) > 0.3
