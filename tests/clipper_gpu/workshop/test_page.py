"""The page in headless Chromium, driven by mouse and keyboard."""

import json
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

import clipper_gpu as cg
from clipper_gpu.report.palette import MARKS
from tests.support import towns
from tests.support.browser import browser, page  # noqa: F401
from tests.support.towns import at, block, collection, feature

expect.set_options(timeout=120_000)  # the first search may have to be compiled

PIXEL = """async ([lon, lat]) => {
    const {map} = await import("/page/map.js"), corner = map.getContainer().getBoundingClientRect();
    const {x, y} = map.latLngToContainerPoint([lat, lon]);
    return [x + corner.x, y + corner.y];
}"""
COLOUR = """([x, y]) => {
    const canvas = document.querySelector(".leaflet-surface-450-pane canvas");
    const box = canvas.getBoundingClientRect();
    const {data} = canvas.getContext("2d").getImageData(x - box.x, y - box.y, 1, 1);
    return "#" + [...data.slice(0, 3)].map(v => v.toString(16).padStart(2, "0")).join("");
}"""
MARKUP = "<img src=x onerror=alert(1)>"


@pytest.fixture
def tab(page, server):  # noqa: F811
    page.goto(server.url)
    page.wait_for_selector("body[data-revision]")
    yield page
    assert [url for url in page.requested if not url.startswith(server.url)] == []
    assert [text for text in page.problems if "status of 422" not in text] == []
    page.close()


@contextmanager
def redrawn(tab):
    revision = tab.get_attribute("body", "data-revision")
    yield
    expect(tab.locator("body")).not_to_have_attribute("data-revision", revision)
    expect(tab.locator("#status")).to_have_text("All changes saved")


def pixel(tab, x, y):
    return tab.evaluate(PIXEL, at(x, y))


def row_pixel(tab, row):
    return pixel(tab, *divmod(row, 11))


def drag(tab, start, end):
    tab.mouse.move(*pixel(tab, *start))
    tab.mouse.down()
    tab.mouse.move(*pixel(tab, *end), steps=3)
    tab.mouse.up()


def press(tab, name):
    tab.get_by_role("button", name=name, exact=True).click()


def enter(tab, label, value):
    field = tab.get_by_label(label)
    field.fill(str(value))
    field.press("Enter")


def cells(xs, ys):
    return {f"c-x{x}y{y}" for x in xs for y in ys}


def forbidden(session):
    return set(session.current.plan.scenario.forbidden)


def upload(tab, name, content):
    with tab.expect_file_chooser() as chooser:
        press(tab, "Upload zones…")
    data = json.dumps(content).encode()
    chooser.value.set_files({"name": name, "mimeType": "application/json", "buffer": data})


def test_a_zone_drawn_with_the_mouse_gives_the_plan_of_that_policy(tab, session, town):
    before = session.current.plan
    press(tab, "Draw zone")
    with redrawn(tab):
        for corner in ((1.5, 1.5), (6.5, 1.5), (6.5, 7.5), (1.5, 7.5), (1.5, 1.5)):
            tab.mouse.click(*pixel(tab, *corner))
    plan = cg.solve(town, cg.Scenario(budget=8, forbidden=cells(range(2, 7), range(2, 8))))
    assert session.current.plan.sites.tolist() == plan.sites.tolist()
    expect(tab.locator("#coverage")).to_have_text(f"{plan.coverage:.2f} %")
    changes = cg.compare(before, plan)
    assert changes.removed_forbidden
    for kind in ("removed", "added", "retained"):
        expect(tab.locator(f"#{kind}")).to_have_text(str(len(getattr(changes, kind))))
        for row in town.rows_of(getattr(changes, kind)).tolist():
            assert tab.evaluate(COLOUR, row_pixel(tab, row)) == MARKS[kind].fill

    with redrawn(tab):
        drag(tab, (6.5, 7.5), (6.5, 3.4))
    assert forbidden(session) == {f"c-x{x}y{y}" for x in range(2, 7) for y in range(2, 10 - x)}
    with redrawn(tab):
        tab.keyboard.press("Delete")
    expect(tab.locator("#coverage")).to_have_text(f"{before.coverage:.2f} %")
    with redrawn(tab):
        tab.keyboard.press("Control+z")
    tab.reload()
    expect(tab.locator("#exclude-list")).to_contain_text("Zone 1")
    with redrawn(tab):
        press(tab, "Redo")
    assert forbidden(session) == set()


def test_undo_while_drawing_takes_back_a_corner_and_no_edit(tab, session):
    with redrawn(tab):
        enter(tab, "Budget", 3)
    press(tab, "Draw zone")
    for corner in ((0.5, 0.5), (2.5, 0.5), (2.5, 1.5), (8, 8)):
        tab.mouse.click(*pixel(tab, *corner))
    tab.keyboard.press("Control+z")
    tab.mouse.click(*pixel(tab, 0.5, 1.5))
    with redrawn(tab):
        tab.keyboard.press("Enter")
    assert (forbidden(session), len(session.current.plan.sites)) == (cells([1, 2], [1]), 3)


def test_boxes_and_circles_are_dragged_and_the_keyboard_draws_too(tab, session):
    press(tab, "Draw zone")
    with redrawn(tab):
        drag(tab, (0.5, 0.5), (2.5, 1.5))
    press(tab, "Draw circle")
    with redrawn(tab):
        drag(tab, (8, 2), (9.2, 2))
    drawn = cells([1, 2], [1]) | cells([7, 8, 9], [2]) | cells([8], [1, 3])
    assert forbidden(session) == drawn
    tab.get_by_role("button", name="Draw circle").press("Enter")
    with redrawn(tab):
        tab.keyboard.press("Space")
        tab.keyboard.press("ArrowRight")
        expect(tab.locator(".leaflet-pan-anim")).to_have_count(0)
        tab.keyboard.press("Space")
    assert "c-x5y5" in forbidden(session) - drawn


def test_clicks_explain_and_lock_and_a_refusal_keeps_the_plan(tab, session):
    site, card = int(session.current.plan.sites[0]), tab.locator("#inspector")
    tab.mouse.click(*row_pixel(tab, site))
    expect(card).to_contain_text("Load")
    with redrawn(tab):
        press(tab, "Lock this site")
    expect(card).to_contain_text("A locked site")
    assert tab.evaluate(COLOUR, row_pixel(tab, site)) == MARKS["locked"].fill
    with redrawn(tab):
        enter(tab, "Least walk apart", 150)
    tab.mouse.click(*row_pixel(tab, site + 1))
    expect(card).to_contain_text("less than the spacing of 150 m")

    shown = tab.inner_text("#score")
    press(tab, "Lock site")
    tab.mouse.click(*row_pixel(tab, site + 1))
    expect(tab.locator("#notice")).to_contain_text("Sites A and B are 100 m apart")
    enter(tab, "Budget", 0)
    expect(tab.locator("#rules .error")).to_contain_text("whole number from 1")
    expect(tab.get_by_label("Budget")).to_have_value("8")
    assert tab.inner_text("#score") == shown
    with redrawn(tab):
        tab.mouse.click(*row_pixel(tab, site))
    assert session.current.plan.scenario.locks == ()


def test_no_card_hides_the_places_that_it_explains_and_a_reload_keeps_the_view(tab, session):
    session.edit({"edit": "set", "key": "spacing", "value": 150})
    session.edit({"edit": "lock", "row": 9})
    expect(tab.locator("#lock-list")).to_contain_text("Locks 1 site")
    press(tab, "Lock site")
    tab.mouse.click(*pixel(tab, 1, 9))
    notice = tab.locator("#notice")
    expect(notice).to_contain_text("Sites A and B")
    assert pixel(tab, 1, 9)[1] > notice.bounding_box()["y"] + notice.bounding_box()["height"]

    tab.keyboard.press("Escape")
    tab.mouse.click(*pixel(tab, 10, 10))
    card = tab.locator("#inspector")
    expect(card).to_contain_text("Catchment")
    shown = pixel(tab, 10, 10)
    assert shown[0] < card.bounding_box()["x"]
    tab.reload()
    tab.wait_for_selector("body[data-revision]")
    assert pixel(tab, 10, 10) == pytest.approx(shown, abs=2)


def test_awkward_files_are_asked_about_in_place(tab, session):
    area, ban = block(-1, -1, 20, 20), block(0, 0, 1, 0)
    upload(tab, "feed.json", towns.gbfs_feed(*map(towns.gbfs_zone, (area, ban), (True, False))))
    expect(tab.locator("#upload-add")).to_be_disabled()
    tab.get_by_label("Which rule wins?").select_option(label="Every ban holds")
    with redrawn(tab):
        press(tab, "Add to the plan")
    kinds = feature(block(10, 0, 10, 0), kind=MARKUP), feature(area, kind="parking")
    upload(tab, f"{MARKUP}.geojson", collection(*kinds))
    tab.get_by_role("checkbox", name=MARKUP).check()
    with redrawn(tab):
        press(tab, "Add to the plan")
    assert forbidden(session) == cells([0, 1, 10], [0])
    assert tab.locator("img").count() == 0


def test_a_slow_answer_never_overwrites_a_newer_one(tab, session):
    held = []
    tab.route("**/api/edit", lambda route: held.append((route, route.fetch())), times=1)
    with tab.expect_request("**/api/edit"):
        enter(tab, "Budget", 3)
    expect(tab.locator("#site-count")).to_contain_text("by 3 sites")  # as any other tab learns it
    session.edit({"edit": "set", "key": "budget", "value": 5})
    expect(tab.locator("#site-count")).to_contain_text("by 5 sites")
    ((route, response),) = held
    route.fulfill(response=response)
    expect(tab.locator("#status")).to_have_text("All changes saved")
    assert "by 5 sites" in tab.inner_text("#site-count")
    expect(tab.get_by_label("Budget")).to_have_value("5")


def test_from_alternatives_to_a_downloaded_archive(tab, session, clipper, tmp_path):
    expect(tab.locator("#generated")).to_be_visible()
    expect(tab.get_by_role("link", name="© OpenStreetMap contributors")).to_be_visible()
    tab.get_by_text("Sites and caps by district").click()
    with redrawn(tab):
        enter(tab, "Cap in <b>Old</b> Town", 7)
    assert session.current.plan.scenario.caps == {"<b>Old</b> Town": 7}
    with redrawn(tab):
        enter(tab, "Cap in Grünau", 0)
    expect(tab.locator("#site-count")).to_have_text("by 7 of 8 sites: caps are reached")
    with redrawn(tab):
        press(tab, "Undo")
    press(tab, "Alternatives")
    for name, budget in ((MARKUP, 12), ("Small", 4)):
        with redrawn(tab):
            enter(tab, "Budget", budget)
        with redrawn(tab):
            enter(tab, "Name for this plan", name)
    expect(tab.locator("#alternatives tbody th")).to_have_text([MARKUP, "Small"])
    for verb, name in (("Pin", "Small"), ("Open", MARKUP)):
        with redrawn(tab):
            press(tab, f"{verb}: {name}")
    expect(tab.locator("#against")).to_contain_text("“Small”")
    expect(tab.locator("#added")).to_have_text("8")

    press(tab, "Final decision")
    expect(tab.locator("#alternatives")).to_be_hidden()
    tab.get_by_label("Search time").select_option("1")
    press(tab, "Improve and check")
    expect(tab.locator("#decision")).to_contain_text("No plan under this policy can cover more")
    press(tab, "Search on for a better plan…")
    with redrawn(tab):
        press(tab, "Improve and check")
    tab.get_by_label("Policy owner").fill(MARKUP)
    with tab.expect_download(timeout=120_000) as download:
        press(tab, "Sign off and download")
    assert download.value.suggested_filename == "decision-2.zip"
    download.value.save_as(tmp_path / "decision.zip")
    checked = clipper("verify", tmp_path / "decision.zip", "--json").json
    assert (checked["ok"], checked["sign_off"]["name"]) == (True, MARKUP)
    expect(tab.locator("#coverage")).to_have_text(f"{checked['coverage']:.2f} %")
    assert tab.locator("img, #groups b").count() == 0
    expect(tab.locator("#archives")).to_contain_text('decision-2" -o report.html')
    press(tab, "Check and sign again…")
    expect(tab.locator("#prepare")).to_be_visible()


def test_an_open_page_outlives_a_restart(page, session, reopen, serving):  # noqa: F811
    with serving(session) as server:
        page.goto(server.url)
        page.wait_for_selector("body[data-revision]")
        with redrawn(page):
            enter(page, "Budget", 3)
    expect(page.locator("#status")).to_have_text("No connection to the server")
    press(page, "Undo")
    expect(page.locator("#notice")).to_contain_text("The server does not answer")
    with serving(reopen(), server.port):
        with redrawn(page):
            press(page, "Undo")
        expect(page.locator("#site-count")).to_contain_text("by 8 sites")
