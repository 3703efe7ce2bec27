import shutil
import subprocess

import numpy as np
import pytest

from support import reported, surveys
from support.browser import PHONE, chromium, visit
from support.reference import absent
from surveywave.data_contracts.suites.report import ReportFacts
from surveywave.data_contracts.waves import Period
from surveywave.tasks.stages.report.index import render


@pytest.fixture(scope="module")
def browser():
    with chromium() as opened:
        yield opened


@pytest.fixture(scope="module")
def pages(year, failing):
    index = year.folder / "output" / "index.html"
    return {"good": year.good.path, "early": year.early.path, "failing": failing.path, "index": index}


@pytest.mark.parametrize("name", ["good", "failing", "index"])
def test_a_page_is_silent_self_contained_narrow_and_accessible(browser, pages, name):
    with visit(browser, pages[name]) as seen:
        seen.unfold()
        assert [seen.overflow(width) for width in (1280, 768, 320, PHONE)] == [0] * 4
        assert seen.violations() == []
        assert (seen.messages, seen.requests) == ([], [])


def test_a_category_named_script_is_shown_as_text(browser, pages):
    with visit(browser, pages["good"]) as seen:
        assert seen.page.get_by_role("rowheader", name=f"trade: {reported.MARKUP}").first.is_visible()
        assert seen.page.locator("h1").inner_text().startswith("Shops & <b>stores</b>")
        assert seen.page.locator("script, b").count() == 0
        assert seen.messages == []


def test_the_verdict_fits_one_screen_and_charts_are_legible_on_a_phone(browser, pages):
    with visit(browser, pages["early"]) as seen:
        box = seen.page.locator("#verdict .tiles.small").bounding_box()
        assert box["y"] + box["height"] <= seen.page.viewport_size["height"]
        seen.overflow(PHONE)
        texts = seen.page.eval_on_selector_all("svg text", "all => all.map(t => t.getBoundingClientRect().toJSON())")
        assert len(texts) > 50
        assert min(text["height"] for text in texts) >= 11
        assert all(text["left"] >= 0 and text["right"] <= PHONE for text in texts)


@pytest.mark.parametrize("name", ["good", "early"])
def test_a_small_phone_shows_the_verdict_and_the_first_change_and_terms_lead_to_the_glossary(browser, pages, name):
    with visit(browser, pages[name]) as seen:
        seen.page.set_viewport_size({"width": 375, "height": 553})
        change = seen.page.locator("#verdict").get_by_text("ignificant (").first
        for shown in (seen.page.locator(".verdict"), change):
            box = shown.bounding_box()
            assert box["y"] + box["height"] <= 553
        assert seen.page.locator("#verdict .tiles.small dt:not(:has(a))").count() == 0
        targets = set(seen.page.eval_on_selector_all("#verdict a.term", "all => all.map(a => a.hash)"))
        assert {"#term-95-interval", "#term-grade", "#term-cv", "#term-significant"} < targets
        assert all(seen.page.locator(f"#glossary {target}").count() == 1 for target in targets)


def test_the_keyboard_reaches_the_content_and_opens_a_table(browser, pages):
    with visit(browser, pages["good"]) as seen:
        for key in ("Tab", "Enter", *["Tab"] * seen.page.locator("#verdict a:visible").count(), "Tab", "Enter"):
            seen.page.keyboard.press(key)
        assert seen.page.locator("#verdict details[open] table").is_visible()


def test_in_print_the_verdict_is_page_one_and_folded_tables_are_open(browser, pages, tmp_path):
    if not shutil.which("pdftotext"):
        absent("needs Poppler's pdftotext on PATH")
    with visit(browser, pages["early"]) as seen:
        seen.page.pdf(path=tmp_path / "report.pdf", format="Letter")  # shorter than A4
    text = subprocess.run(["pdftotext", tmp_path / "report.pdf", "-"], capture_output=True, check=True).stdout.decode()
    first, second, *_ = text.split("\f")
    assert "Quality at a glance" in first
    assert "Approved by" in first
    assert "Frame and sample" in second[:40]
    assert "Before calibration" in text


def test_500_domains_and_60_waves_stay_readable(browser, year, tmp_path):
    units = reported.frame(20_000)
    units["town"] = [f"A town with a rather long name, number {n}" for n in np.arange(len(units)) % 500]
    settings = reported.SETTINGS.replace('by = ["region", "trade"]', 'by = "town"')
    settings = settings.replace("North = 130, South = 130, West = 100", "North = 2500, South = 2500, West = 2500")
    report = reported.field(tmp_path, settings=settings, units=units)
    assert len(report.table("estimates_1")) == 501
    assert len(report.table("domains")) == 16

    summary = surveys.stored(year.folder, "2026-02").facts(ReportFacts)
    waves = [str(Period.parse("2026-01", "monthly") + number) for number in range(60)]
    index = tmp_path / "index.html"
    index.write_bytes(render("Five years", [{**summary, "wave": w, "period": w, "short": w} for w in waves]))
    for path in (report.path, index):
        with visit(browser, path, PHONE) as seen:
            assert seen.overflow(PHONE) == 0
            assert seen.page.locator("tbody tr:visible").count() < 120
            assert (
                max(seen.page.eval_on_selector_all("svg", "all => all.map(s => s.querySelectorAll('text').length)"))
                < 25
            )
    assert index.read_text(encoding="utf-8").count("/report.html") == 61
