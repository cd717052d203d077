import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from report_results import Page, excavation

import backfem
from backfem.case.save import save
from backfem.case.schema.tables import ReportTable
from backfem.core.diagnostics import Diagnostic
from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.core.result import Findings, Forecast, Result, Verdict
from backfem.report.html import fragment, write_report
from backfem.report.plotter import lettering, png

MARKUP = '</text></svg><script>alert(1)</script>"$\\frac{$&amp;'
PICTURES = {"section.png", "deformed.png", "fit.png", "convergence.png", "correlation.png"}


def page_of(result, folder):
    write_report(result, folder)
    return (folder / "report.html").read_text(encoding="utf-8")


def with_chart(name="broken", count=2):
    """A chart that cannot be drawn unless `count` is 3."""
    panel = Panel("", "x", "y", (Series("a", np.arange(3.0), np.arange(float(count))),))
    return replace(excavation(), findings=Findings(charts=(Chart(name, "Loops", (panel,)),)))


def test_the_answer_comes_first_and_the_hashes_last(tmp_path):
    texts = Page(page_of(excavation(), tmp_path)).texts
    order = ["Verdict: caution.", "clay is odd.", "clay.E", "kPa", "Forecast", "Section"]
    order += ["Convergence", "Fit", "model.layers[1]", "ab" * 32]
    places = [texts.index(each) for each in order]
    assert places == sorted(places)


@pytest.mark.parametrize("html", [True, False])
@pytest.mark.parametrize("plots", [True, False])
def test_the_page_and_the_files_can_each_be_switched_off(tmp_path, html, plots):
    save(replace(excavation(), section=None), tmp_path, ReportTable(html=html, plots=plots))
    assert (tmp_path / "report.html").exists() == html
    assert (tmp_path / "fit.png").exists() == plots


def test_with_both_off_no_drawing_library_is_loaded(tmp_path):
    code = (
        "import sys, pathlib; from backfem.core.result import Result;"
        "from backfem.report.html import write_report;"
        "write_report(Result(), pathlib.Path(), html=False, plots=False);"
        "sys.exit('matplotlib' in sys.modules or 'jinja2' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


def test_names_stay_text_and_the_page_fetches_nothing(tmp_path):
    markup = page_of(excavation(MARKUP), tmp_path)
    page = Page(markup)
    assert page.tags == Page(page_of(excavation(), tmp_path)).tags
    assert "script" not in page.tags
    assert MARKUP in page.texts
    assert MARKUP in page.labels
    assert "src" not in page.attributes
    assert re.findall(r'href="([^"]*)"', markup) == ["data:,"]
    assert set(re.findall(r"url\((.)", markup)) == {"#"}
    assert {path.name for path in tmp_path.glob("*.png")} == PICTURES


@given(st.text(min_size=1, max_size=300))
def test_any_name_can_be_drawn(name):
    result = replace(excavation(name), section=None, history=None, correlation=np.empty((0, 0)))
    assert "could not be drawn" not in fragment(result)


def test_without_a_japanese_font_the_page_keeps_the_names_and_says_what_to_install(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(lettering, "system_fonts", tuple)
    caches = (lettering.font_for, png._mask)
    try:
        for each in caches:
            each.cache_clear()
        markup = page_of(excavation("粘土"), tmp_path)
    finally:
        for each in caches:
            each.cache_clear()
    assert "粘土.E" in Page(markup).labels
    assert "Noto Sans CJK, and run again" in markup
    assert {path.name for path in tmp_path.glob("*.png")} == PICTURES


def test_a_picture_that_fails_is_named_and_loses_nothing_else(tmp_path):
    save(replace(with_chart(), section=None), tmp_path, ReportTable())
    texts = Page((tmp_path / "report.html").read_text(encoding="utf-8")).texts
    assert texts[texts.index("Loops") + 1].startswith("This picture could not be drawn (ValueError")
    assert (tmp_path / "result.json").exists()
    assert (tmp_path / "convergence.png").exists()


def test_with_no_page_a_failed_picture_is_named_in_a_file(tmp_path):
    write_report(with_chart(), tmp_path, html=False)
    assert (tmp_path / "pictures-not-drawn.txt").read_text().startswith("Loops: ValueError")


def test_drawing_libraries_that_do_not_load_leave_the_tables(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "backfem.report.figures.gallery", None)
    markup = page_of(excavation(), tmp_path)
    assert "could not be drawn" in markup
    assert "clay.E" in Page(markup).texts


@pytest.mark.parametrize(("name", "file"), [("../../loops", "loops.png"), ("Fit", "Fit-2.png")])
def test_a_chart_cannot_leave_the_folder_or_replace_another_picture(tmp_path, name, file):
    write_report(with_chart(name, 3), tmp_path, html=False)
    assert {path.name for path in tmp_path.iterdir()} == PICTURES | {file}


def test_a_failed_run_has_its_verdict_and_cause(tmp_path):
    verdict = Verdict("unreliable", "The analysis failed.", ("It blew up.",))
    failed = Result(
        "failed",
        verdict=verdict,
        findings=Findings(diagnostics=(Diagnostic("failed", "It blew up.", "grave"),)),
    )
    assert {"Verdict: unreliable.", "It blew up."} <= set(Page(page_of(failed, tmp_path)).texts)


def test_a_run_that_estimates_nothing_is_not_called_sound():
    result = Result(verdict=Verdict("sound", "No doubt."), provenance={"command": "simulate"})
    assert "Verdict" not in fragment(result)
    assert "Nothing is estimated" in fragment(result)


def test_a_notebook_gets_one_element_whose_styles_stay_inside_it():
    markup = backfem.Result(**vars(excavation()))._repr_html_()
    assert not Page(markup).tags & {"html", "head", "body"}
    assert "Wall deflection (mm)" in Page(markup).labels
    style = re.sub(r"@media[^{]*\{", "", re.search(r"<style>(.*?)</style>", markup, re.S)[1])
    selectors = [each for rule in re.findall(r"([^{}]+)\{", style) for each in rule.split(",")]
    assert all(each.strip().startswith(".backfem-report") for each in selectors)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_a_browser_paints_the_verdict_and_the_pictures(tmp_path):
    result = excavation("粘土")
    ((name, fit),) = result.observations.items()
    ahead = (np.where(np.isnan(fit.measured), fit.computed + off, np.nan) for off in (0, -0.5, 0.5))
    fits = {name: replace(fit, forecast=Forecast(*ahead))}
    write_report(replace(result, observations=fits, section=None), tmp_path, plots=False)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --window-size=1000,2000"
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags += " --no-sandbox"
    places = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'shot.png'}"]
    command = ["chromium", *flags.split(), *places, (tmp_path / "report.html").as_uri()]
    subprocess.run(command, check=True, capture_output=True, timeout=120)
    pixels = np.asarray(Image.open(tmp_path / "shot.png").convert("RGB")).astype(int)

    def painted(colour):
        return np.argwhere(np.abs(pixels - list(bytes.fromhex(colour))).max(axis=-1) < 4)

    verdict, fitted, forecast = painted("fdf6e4"), painted("c7e0ee"), painted("f4e2ec")
    assert len(verdict) > 20_000
    assert min(len(fitted), len(forecast)) > 1000
    # The verdict comes first, then the next stage's forecast, and then the fit.
    assert np.median(verdict[:, 0]) < 300 < np.median(forecast[:, 0]) < np.median(fitted[:, 0])
