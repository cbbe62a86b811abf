"""The pages in headless Chromium: drawn, silent, offline, and no wider than a phone."""

import json
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.conftest import require
from tests.report.support import decision, report, run, save, shop

pytestmark = pytest.mark.xdist_group("browser")

FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
FLAGS += ["--disable-component-update", "--disable-sync"]
PATIENCE_MS = 90_000
MARKS = ".js-line, .point, .js-fill, .hm image, .contourlevel"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=FLAGS, timeout=PATIENCE_MS)


@contextmanager
def opened(browser, path, width=1200, anchor=""):
    page, complaints, requests = browser.new_page(viewport={"width": width, "height": 900}), [], []
    page.set_default_timeout(PATIENCE_MS)
    page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri() + anchor)
    assert_drawn(page)
    yield page
    page.close()
    assert complaints == []
    assert [url.partition("#")[0] for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


def assert_drawn(page):
    expect(page.locator("[aria-busy]")).to_have_count(0, timeout=PATIENCE_MS)
    marks = page.locator(".chart").evaluate_all(
        "(charts, marks) => charts.map((chart) => chart.querySelectorAll(marks).length)", MARKS
    )
    assert marks
    assert all(marks)
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")


@pytest.mark.parametrize("width", [1200, 360])
def test_a_replay_shows_every_part(browser, tmp_path, width):
    demand = np.random.default_rng(1).normal(np.repeat([4, 8], 80))
    days = np.datetime64("2024-01-01") + np.arange(len(demand))
    stream = save(tmp_path / "in.jsonl", [{"day": str(a), "demand": b} for a, b in zip(days, demand, strict=True)])
    sets = ["stream.time=day", "policy.name=auto", "drift.mode=detect"]
    run("replay", shop(tmp_path), stream, "--report", tmp_path / "page.html", sets=sets)
    with opened(browser, tmp_path / "page.html", width) as page:
        titles = ["Decision over time", "Estimates", "Regret", "Effort", "Warnings", "Data and model"]
        assert page.locator("h2").all_inner_texts() == titles
        assert page.locator(".summary").bounding_box()["y"] < 300
        assert page.locator("#decision .contourlevel").count() > 5
        assert page.locator("#warnings .ytick").all_text_contents() == ["drift"]
        assert "2024" in "".join(page.locator("#warnings .xtick").all_text_contents())


def test_a_study_shows_each_policy_beside_the_best_possible(browser, tmp_path):
    flags = "--policies", "auto,wasa", "--runs", 3, "--periods", 6, "--workers", 1, "--report", tmp_path / "page.html"
    result = run("study", shop(tmp_path), *flags, sets=["study.replications=50"])
    summary = json.loads(result.stdout)
    regrets = {name: each["regret"] for name, each in summary["policies"].items()}
    with opened(browser, tmp_path / "page.html", 360) as page:
        headline = page.locator("h1").inner_text()
        assert headline.startswith(f"{min(regrets, key=lambda name: regrets[name][-1])} ends with the least regret")
        lines = page.locator("#regret .chart").first.evaluate(
            "(chart) => chart.data.map((each) => [each.name, each.y])"
        )
        for name, values in (regrets | {"best possible": summary["best_possible"]["regret"]}).items():
            assert dict(lines)[name] == pytest.approx(values)
        assert page.locator("#effort figure").first.locator(".legend li").all_inner_texts() == ["auto", "wasa"]
    run("report", "-", "--out", tmp_path / "again.html", stdin=result.stdout)
    assert headline in (tmp_path / "again.html").read_text(encoding="utf-8")


def test_users_text_stays_text(browser, tmp_path):
    names = ["<b>a</b>&amp;", "</script><i>", "<!--<script>", "%{x} $y$ 'z\"", "<a href='x'>"]
    theta = {names[0]: {"categories": names, "probabilities": [0.2] * 5}}
    warnings = [{"code": name, "message": name} for name in names]
    figures = {"x": {names[0]: 1.0, names[1]: 2.0}, "theta": theta, "warnings": warnings}
    decisions = [decision(k, twin=name, **figures) for name in [*names, "up\u202edown"] for k in (1, 2)]
    with opened(browser, report(tmp_path, decisions)) as page:
        assert page.locator("#list a").all_inner_texts() == [*names, "up\\u202edown"]
        assert page.locator("#twins .ytick").all_text_contents() == [*names, "up\\u202edown"]
        page.locator("#list a").nth(1).click()
        expect(page.locator(".twin-name bdi")).to_have_text(names[1], timeout=PATIENCE_MS)
        assert_drawn(page)
        assert page.locator("#warnings .ytick").all_text_contents() == names
        assert page.locator("#warnings td:last-child").all_inner_texts() == names
        assert page.locator("#estimates .legend li").all_inner_texts() == names
        assert page.locator("#decision .ytitle").all_text_contents() == [names[1]]
        page.locator("#estimates .nsewdrag").hover(force=True)
        expect(page.locator("#estimates .legendtext")).to_contain_text(names, timeout=PATIENCE_MS)
        assert page.locator("main b, main svg a, main i:not([style])").count() == 0


def test_a_thousand_twins_can_be_searched_sorted_and_opened(browser, tmp_path):
    def one(twin, period):
        regret = {"estimate": twin + 1.0, "data": twin + 0.5, "search": 0.5}
        return decision(period, twin=f"store {twin}", x={"order": 1000.0 - twin}, regret=regret)

    path = report(tmp_path, [one(twin, period) for period in (1, 2, 3) for twin in range(1000)])
    assert path.stat().st_size < 8e6
    with opened(browser, path, 360, "#twin-1000") as page:
        assert page.locator(".twin-name bdi").inner_text() == "store 0"
        assert page.locator("#list a").all_inner_texts() == [f"store {twin}" for twin in range(999, 989, -1)]
        page.get_by_role("button", name="Regret").click()
        page.get_by_role("button", name="Next").click()
        assert page.locator("#list a").all_inner_texts() == [f"store {twin}" for twin in range(10, 20)]
        page.get_by_role("searchbox").fill("STORE 437")
        page.locator("#list a").click()
        expect(page.locator("#story .headline")).to_contain_text("order = 563.", timeout=PATIENCE_MS)
        assert_drawn(page)


def test_a_hundred_thousand_periods_make_a_small_page(browser, tmp_path):
    line = json.dumps(decision(0)).replace('"period": 0', '"period": %d') + "\n"
    (tmp_path / "long.jsonl").write_text("".join(line % period for period in range(1, 100_001)))
    run("report", tmp_path / "long.jsonl", "--out", tmp_path / "page.html")
    assert (tmp_path / "page.html").stat().st_size < 6e6
    with opened(browser, tmp_path / "page.html") as page:
        assert page.locator("#effort .lead").inner_text().startswith("2,200,000 replications")


def test_a_vector_of_a_hundred_entries_stays_readable(browser, tmp_path):
    rows = np.random.default_rng(1).random((5, 100)).tolist()
    decisions = [decision(k, x={"w": x}, theta={"r": {"mean": x, "sd": x}}) for k, x in enumerate(rows, 1)]
    with opened(browser, report(tmp_path, decisions), 360) as page:
        assert page.locator("h1").inner_text().startswith("The current decision is w, with 100 values from")
        assert page.locator(".chart").count() < 10
        page.get_by_text("All 100 values").click()
        cells = page.locator("#decision tbody tr").last.locator("td").all_inner_texts()
        assert cells == ["w[99]", f"{rows[-1][-1]:.4g}", f"{rows[0][-1]:.4g}"]
