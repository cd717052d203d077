"""The manual: its examples run, its links lead somewhere, and it names every key and flag."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pytest
import typer
from pydantic import BaseModel

from backfem.analysis.data_worth import Plan
from backfem.analysis.exceedance.settings import ExceedanceSettings
from backfem.analysis.monitoring.damage import Neighbour
from backfem.analysis.monitoring.triggers import Alert
from backfem.analysis.safety.settings import SafetySettings
from backfem.case.schema import registry
from backfem.case.schema.tables import CaseTable, WhatIfTable
from backfem.cli.commands import app
from backfem.core.settings import Inline
from backfem.inference.estimator import EstimatorSettings
from backfem.inference.settings import FitSettings
from backfem.observe import schema as readings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"(<!-- not run -->\s*)?^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)

PAGE_OF_TABLE = {
    CaseTable: "case posterior",
    readings.InputTable: "data",
    readings.ObservationTable: "data",
    readings.SignalTable: "data",
    readings.EventTable: "events",
    Alert: "decisions",
    SafetySettings: "safety",
    Neighbour: "decisions",
    WhatIfTable: "decisions",
    Plan: "decisions",
    ExceedanceSettings: "exceedance",
    FitSettings: "../estimators",
}
PAGES_OF_KIND = {
    "excavation": "excavation structures consolidation soil-laws",
    "static-section": "sections structures consolidation soil-laws",
    **dict.fromkeys(("elastic", "mohr-coulomb", "small-strain"), "soil-laws"),
    "hardening-soil": "hardening-soil soil-laws",
    "dynamic-section": "sections",
    "python": "plug-ins",
    "command": "plug-ins",
    "ek-wli": "../estimators",
    "gauss-newton": "../estimators",
    "ensemble-smoother": "../estimators",
    "monte-carlo": "tracking",
    "window-least-squares": "tracking",
    "arma-kalman": "tracking",
}


def text_of(pages):
    paths = (ROOT / "docs/reference" / f"{name}.md" for name in pages.split())
    return "\n".join(path.read_text(encoding="utf-8") for path in paths)


def keys_of(annotation, apart=()):
    """Tables that are `apart` have pages of their own."""
    if isinstance(annotation, type) and not get_args(annotation):
        if issubclass(annotation, BaseModel) and annotation not in apart:
            annotation.model_rebuild()
            for name, field in annotation.model_fields.items():
                yield from [name] * (Inline() not in field.metadata and not field.exclude)
                yield from () if field.exclude else keys_of(field.annotation, apart)
    else:
        for argument in get_args(annotation):
            yield from keys_of(argument, apart)


def unnamed(keys, pages):
    code = " ".join(re.findall(r"`([^`\n]+)`", text_of(pages)))
    return set(keys) - set(re.findall(r"[\w-]+", code))


@pytest.mark.parametrize("schema", PAGE_OF_TABLE, ids=lambda schema: schema.__name__)
def test_the_reference_names_every_key_of_a_table(schema):
    assert not unnamed(keys_of(schema, PAGE_OF_TABLE.keys() - {schema}), PAGE_OF_TABLE[schema])


@pytest.mark.parametrize(
    ("role", "kind"),
    [(r, kind) for r in ("model", "estimator", "law") for kind in registry.REGISTRIES[r].names()],
)
def test_the_reference_names_every_key_of_a_model_or_estimator(role, kind):
    schema = registry.REGISTRIES[role].load(kind)
    keys = {*keys_of(schema), *keys_of(getattr(schema, "place", None))}
    if issubclass(schema, EstimatorSettings):
        keys -= set(
            (FitSettings if issubclass(schema, FitSettings) else EstimatorSettings).model_fields
        )
    assert not unnamed(keys, PAGES_OF_KIND.get(kind, kind))


def test_the_reference_names_every_command_and_flag():
    commands = typer.main.get_command(app).commands
    flags = {o for c in commands.values() for p in c.params for o in p.opts if o.startswith("--")}
    assert not unnamed({*commands, *flags}, "case")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def examples(page):
    """A page's Python blocks and `backfem` commands, in order, as one program."""
    for skipped, language, code in BLOCK.findall(page.read_text(encoding="utf-8")):
        if not skipped and language == "python":
            yield code
        for line in code.replace("\\\n", " ").splitlines() * (not skipped and language == "sh"):
            if line.startswith("backfem "):
                command = shlex.quote(sys.executable) + " -m " + line
                yield f"__import__('subprocess').run({command!r}, shell=True, check=True)"


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if any(examples(p))], ids=lambda p: p.stem)
def test_examples_run(page, tmp_path):
    (tmp_path / "page_examples.py").write_text("\n".join(examples(page)), encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "page_examples.py"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONUTF8": "1"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr[-3000:]
