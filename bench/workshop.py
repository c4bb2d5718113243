"""The workshop, from edit to redrawn map, in headless Chromium at 1920 × 1080.

The city has 60,495 candidates: real streets, generated demand. `clipper serve` runs as its own
process, and every edit is a real click, drag or key. The browser's clock starts with that event and
stops after the frame that shows the new plan. That includes solving, checking, and saving the step
to disk. Headless Chromium paints without a graphics card.

It takes about a minute, and needs the public data unless it is given a city.
"""

import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Page, sync_playwright

import clipper_gpu as cg
from bench.harness.options import Arguments, parse, parser_for
from bench.harness.timing import hardware, product_seconds, verdict
from bench.instances.generated import SIZES, city_of

TARGET, REPEATS, BUDGET = 200, 9, 600

# A task that is queued from an animation frame runs once that frame has been painted.
_STOPWATCH = """() => {
    let start;
    for (const type of ["pointerup", "keydown"])
        addEventListener(type, event => start = event.timeStamp, true);
    window.nextRedraw = () => window.redrawn = new Promise(done => {
        const watch = new MutationObserver(() => {
            watch.disconnect();
            requestAnimationFrame(() => setTimeout(() => {
                const requests = performance.getEntriesByType("resource");
                const asked = requests.findLast(each => /edit|undo/.test(each.name));
                done([performance.now() - start, asked.responseEnd - asked.requestStart]);
                performance.clearResourceTimings();
            }));
        });
        watch.observe(document.body, {attributeFilter: ["data-revision"]});
    });
}"""

_SITE = """async position => {
    const [{view}, {map}, {placeOf}] = await Promise.all(
        ["api", "map", "city"].map(name => import(`/page/${name}.js`)));
    const {x, y} = map.latLngToContainerPoint(placeOf(view.sites[position % view.sites.length]));
    const corner = map.getContainer().getBoundingClientRect();
    return [x + corner.x, y + corner.y];
}"""


def _draw(page: Page, number: int) -> None:
    x, y = 950 + 110 * (number % 3), 430 + 110 * (number // 3)
    page.get_by_role("button", name="Draw zone").click()
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 45, y + 35)
    page.mouse.up()


def _reshape(page: Page, _: int) -> None:
    page.locator("#exclude-list .name").last.click()
    corner = page.locator(".handle.corner").first.bounding_box()
    assert corner is not None
    page.mouse.move(corner["x"] + 7, corner["y"] + 7)
    page.mouse.down()
    page.mouse.move(corner["x"], corner["y"], steps=2)
    page.wait_for_timeout(50)
    page.mouse.up()


def _lock(page: Page, number: int) -> None:
    page.get_by_role("button", name="Lock site").click()
    page.mouse.click(*page.evaluate(_SITE, 20 + number))


def _budget(page: Page, _: int) -> None:
    page.locator("#budget").press("ArrowUp")


def _undo(page: Page, _: int) -> None:
    page.locator("#undo").click()


def _delete(page: Page, _: int) -> None:
    page.get_by_role("button", name="Delete Zone").first.click()


def _timed(page: Page, edit: Callable[[Page, int], object], number: int) -> list[float]:
    """The milliseconds in all, and those spent waiting for the server."""
    page.evaluate("void nextRedraw()")
    edit(page, number)
    late = "new Promise((_, fail) => setTimeout(fail, 30000, 'The edit was refused'))"
    times = page.evaluate(f"Promise.race([redrawn, {late}])")
    page.wait_for_timeout(150)
    return times


@contextmanager
def _served(city: cg.Instance, budget: int) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        path, policy = Path(folder) / "bench.city", Path(folder) / "policy.toml"
        cg.save(city, path)
        rules = f'budget = {budget}\ncaps = "balanced"\nspacing = 25\nexempt_locks = true\n'
        policy.write_text(rules, encoding="utf-8")
        command = [sys.executable, "-m", "clipper_gpu", "serve", path, policy, "--port", "0"]
        with subprocess.Popen(command, stdout=subprocess.PIPE, encoding="utf-8") as server:
            try:
                assert server.stdout is not None
                address = re.search(r"http://\S+", server.stdout.readline())
                if not address:
                    raise SystemExit("clipper serve did not start.")
                yield address[0]
            finally:
                server.terminate()


def main(arguments: Arguments = None) -> None:
    parser = parser_for("workshop", __doc__)
    parser.add_argument("city", nargs="?", help="a city file of your own")
    asked = parse(parser, arguments)
    size = SIZES["BS"].shrunk() if asked.small else SIZES["BS"]
    city = cg.load(asked.city) if asked.city else city_of(size)
    budget, repeats = (size.budget, 1) if asked.small else (BUDGET, REPEATS)
    product = 1000 * product_seconds(city)
    with _served(city, budget) as url, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        page.goto(url)
        page.wait_for_selector("body[data-revision]")
        loaded = page.evaluate("performance.now()")
        page.evaluate(_STOPWATCH)
        print(f"{hardware()}, Chromium {browser.version}")
        print(f"{city}, budget {budget}, balanced caps, spacing 25 m")
        print(f"The page loads in {loaded:,.0f} ms. One sparse product takes {product:.1f} ms.\n")
        print(f"{'Milliseconds':28}median  slowest  server  products  median against the target")

        def row(name: str, edit: Callable[[Page, int], object]) -> None:
            totals, waits = zip(*(_timed(page, edit, n) for n in range(repeats)), strict=True)
            median, wait = statistics.median(totals), statistics.median(waits)
            figures = f"{median:6.0f} {max(totals):8.0f} {wait:7.0f} {median / product:9.0f}"
            print(f"{name:28}{figures}  {verdict(median, most=TARGET)}", flush=True)

        row("Draw a zone", _draw)
        row("Drag a zone's corner", _reshape)
        row("Lock a site", _lock)
        row("Raise the budget", _budget)
        row("Undo", _undo)
        _timed(page, lambda page, _: page.locator("#keep").click(), 0)
        row("Delete a zone, few changes", _delete)
        row("Draw a zone, few changes", _draw)


if __name__ == "__main__":
    main()
