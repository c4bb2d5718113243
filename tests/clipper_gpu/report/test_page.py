"""The report as a browser shows and prints it."""

# ruff: noqa: F811 (fixtures are imported by name)
import re

import pytest

import clipper_gpu as cg
from clipper_gpu.records.bound_file import save_bound
from clipper_gpu.report.document import write_report
from clipper_gpu.selection.bound import Bound
from clipper_gpu.study.evaluate import evaluate
from tests.browser import browser, page  # noqa: F401
from tests.street_town import stored, street_town
from tests.towns import ring

HOSTILE = [
    "<script>document.title = 'lost'</script>",
    '"><img src="planted.png" id="planted">',
    r"$\notacommand{$ {{ 7 * 7 }} 東京",
    "</title></style><b id=planted>&amp;",
]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    city = street_town(names=HOSTILE[1:3], generated=True)
    zone = {"name": HOSTILE[0], "source": HOSTILE[3], "polygon": ring(1, 1, 5, 5)}
    rules = {"exclude": [zone], "lock": [{"name": HOSTILE[1], "ids": ["x0y0"]}], "spacing": 250}
    before = stored(folder / "before", city, {"budget": 9})
    run = stored(folder / "after", city, {"budget": 9, "caps": "balanced"} | rules)
    bound = Bound(city, run.plan.scenario, 0 * city.units)
    save_bound(run, bound)
    write_report(run, folder / "report.html", before, title=HOSTILE[3])
    return folder / "report.html", run, before, bound


@pytest.fixture
def opened(page, written):
    page.context.set_offline(True)
    page.goto(written[0].as_uri())
    return page


def cells(page, selector):
    script = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"
    return page.locator(selector).evaluate_all(script)


def test_it_asks_for_nothing_and_shows_every_image(opened, written):
    assert [url for url in opened.requested if not url.startswith("data:")] == [written[0].as_uri()]
    assert opened.problems == []  # a request that the page's own policy stopped would stand here
    widths = opened.locator("img").evaluate_all("images => images.map(i => i.naturalWidth)")
    assert len(widths) == 4
    assert min(widths) > 500
    for target in opened.locator("a").evaluate_all(
        "links => links.map(a => a.getAttribute('href'))"
    ):
        assert opened.locator(target).count() == 1


def test_hostile_names_stay_text(opened):
    assert opened.locator("script, #planted").count() == 0
    assert opened.title() == opened.inner_text("h1") == HOSTILE[3]
    assert all(name in opened.inner_text("main") for name in HOSTILE)


def test_the_figures_are_those_of_the_run(opened, written):
    _, run, before, bound = written
    changes, text = (
        cg.compare(before.plan, run.plan),
        opened.inner_text("body").replace("\xa0", " "),
    )
    assert bound.sentence(run.plan) in text
    assert "The demand is generated" in text
    assert "© OpenStreetMap contributors" in text
    assert "rules out 25 candidates" in text
    assert "at least a 250 m walk apart" in text
    assert "In 8 of 8 rounds, nothing better" in text
    assert all(checksum in text for checksum in (run.checksum, before.checksum, run.city.checksum))
    for number, ids in enumerate((changes.removed, changes.added, run.plan.ids), 1):
        listed = cells(opened, f"#sites details:nth-of-type({number}) tbody tr")
        assert [row[1] for row in listed] == list(ids) != []
    districts = cells(opened, "#districts table >> nth=0 >> tbody tr")
    for row, group in zip(districts, evaluate(run.city, run.plan).groups, strict=False):
        assert (row[0], row[1], row[6]) == (
            group.group,
            str(group.sites),
            f"{group.coverage:.1f}\xa0%",
        )
    assert ["9", f"{run.plan.covered:,}"] in [row[::2] for row in cells(opened, "#budget tbody tr")]


def test_it_fits_a_phone_and_prints_on_a_few_pages(opened):
    opened.set_viewport_size({"width": 390, "height": 800})
    assert opened.evaluate("document.documentElement.scrollWidth") <= 390
    assert 3 <= len(re.findall(rb"/Type /Page\b", opened.pdf(format="A4"))) <= 7


def test_each_map_fits_on_a_letter_page_with_its_heading(opened):
    width, height = (round(mm / 25.4 * 96) for mm in (216 - 32, 279 - 34))
    opened.set_viewport_size({"width": width, "height": height})
    opened.emulate_media(media="print")
    for start, figure in (("h1", "#map"), ("#changes h2", "#changes figure")):
        top, box = opened.locator(start).bounding_box()["y"], opened.locator(figure).bounding_box()
        assert box["y"] + box["height"] - top <= height


def test_it_holds_no_local_path(written):
    assert written[0].parent.name not in written[0].read_text(encoding="utf-8")
