"""The report as a browser shows and prints it."""

# ruff: noqa: F811 (fixtures are imported by name)
import io
import re

import pytest
from pypdf import PdfReader

import clipper_gpu as cg
from clipper_gpu.analysis.evaluate import evaluate
from clipper_gpu.report.document import write_report
from clipper_gpu.solvers.bounds.bound import Bound
from clipper_gpu.storage.bound_file import save_bound
from tests.support.browser import browser, page  # noqa: F401
from tests.support.street_town import stored, street_town
from tests.support.towns import ring

HOSTILE = [
    "<script>document.title = 'lost'</script>",
    '"><img src="planted.png" id="planted">',
    r"$\notacommand{$ {{ 7 * 7 }} 東京",
    "</title></style><b id=planted>&amp;",
]
# Whatever font is installed, and stand-ins for a narrower one and a much wider and taller one.
FONTS = ["", "letter-spacing: -.08em", "letter-spacing: .15em; line-height: 1.9"]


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


@pytest.mark.parametrize("paper", ["Letter", "A4"])
def test_each_map_is_printed_on_the_page_of_its_heading_in_any_font(opened, paper):
    for font in FONTS:
        style = opened.add_style_tag(content=f"body {{ {font} }}")
        pages = PdfReader(io.BytesIO(opened.pdf(format=paper))).pages
        texts = ["".join(sheet.extract_text().split()) for sheet in pages]
        for heading, caption, after in (
            ("parkingsites,", "listofsitesattheend", "Thepolicy"),
            ("Whatchangedfrom", "Retainedsitesmaylie", None),
        ):
            number = next(number for number, text in enumerate(texts) if heading in text)
            assert caption in texts[number], font
            assert pages[number]["/Resources"].get("/XObject"), font
            assert after is None or (number == 0 and texts[1].count(after) == 1), font
        style.evaluate("tag => tag.remove()")


@pytest.mark.parametrize("millimetres", [(216, 279), (210, 297)], ids=["Letter", "A4"])
def test_a_printed_map_is_large_and_covers_no_text(opened, millimetres):
    width, height = (round(mm / 25.4 * 96) for mm in (millimetres[0] - 32, millimetres[1] - 34))
    opened.set_viewport_size({"width": width, "height": height})
    opened.emulate_media(media="print")
    for font in FONTS:
        style = opened.add_style_tag(content=f"body {{ {font} }}")
        for part in ("#cover", "#changes .map-page"):
            whole, image, caption = (
                opened.locator(f"{part} {inner}").bounding_box()
                for inner in ("", "img", "figcaption")
            )
            assert image["height"] > height / 3, font
            assert image["y"] + image["height"] <= caption["y"], font
            assert caption["y"] + caption["height"] <= whole["y"] + whole["height"] + 1, font
        style.evaluate("tag => tag.remove()")


def test_it_holds_no_local_path(written):
    assert written[0].parent.name not in written[0].read_text(encoding="utf-8")
