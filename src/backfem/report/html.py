"""report.html, the PNG files beside it, and a notebook's view of a result."""

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from backfem.core.result import Result, Table
from backfem.report.cells import TextTable, short
from backfem.report.inputs import input_tables
from backfem.report.plotter import Figure
from backfem.report.summary import shown_tables, shown_verdict

if TYPE_CHECKING:
    from jinja2 import Template

_CHECKS = ("fit", "blind-score", "forecast-log", "identifiability", "sensor-worth")
"""Tables that back an estimate up. They follow the pictures, so that the answer comes first."""
_AHEAD = ("forecast", "alerts", "safety", "what-if", "neighbours")
"""What comes next, which leads the page where there are stages to come, with these pictures."""
_AHEAD_PICTURES = ("next-stage", "time")
_LEADING = ("parameters", "alternatives", "changes", "alerts", "exceedance", "forecast")
_LONG_TABLE = 16
_COMMANDS = {
    "simulate": "One run of the model at its given values. Nothing is estimated.",
    "plan": "A plan for measuring, from the model and the priors. Nothing is estimated.",
    "twin": "Twin experiments on simulated readings, with the model's values as the truth.",
}


def write_report(result: Result, folder: Path, *, html: bool = True, plots: bool = True) -> None:
    """Write report.html, with its pictures inside it, and with `plots` each as a PNG file."""
    if not (html or plots):
        return
    figures = _figures(result, html, plots)
    for figure in figures:
        if figure.png:
            (folder / figure.file_name).write_bytes(figure.png)
    if html:
        _write(folder / "report.html", _rendered("page.html.j2", result, figures))
    elif faults := [f"{each.title}: {each.fault}\n" for each in figures if each.fault]:
        _write(folder / "pictures-not-drawn.txt", "".join(faults))


def fragment(result: Result) -> str:
    """The report as one element, whose styles touch nothing else in a notebook."""
    return _rendered("report.html.j2", result, _figures(result, True, False))


def _write(path: Path, text: str) -> None:
    # A folder's name, which may become the title, need not be valid Unicode.
    path.write_text(text, encoding="utf-8", errors="replace")


def _figures(result: Result, page: bool, files: bool) -> list[Figure]:
    try:
        from backfem.report.figures.gallery import figures
    except Exception as error:  # matplotlib refuses to load if, say, MPLBACKEND is unknown to it
        return [Figure.failed("All pictures", error)]
    return figures(result, page=page, files=files)


@cache
def _template(name: str) -> "Template":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    return Environment(
        loader=PackageLoader("backfem.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    ).get_template(name)


def _rendered(template: str, result: Result, figures: Sequence[Figure]) -> str:
    origin = result.provenance
    tables = [each for each in shown_tables(result) if each.rows]
    tables.sort(key=lambda table: (*_LEADING, table.name).index(table.name))
    status = [TextTable.of(table) for table in tables if table.name == "monitoring"]
    ahead = _AHEAD if any(fit.forecast for fit in result.observations.values()) else ()
    leading = [TextTable.of(table) for name in ahead for table in tables if table.name == name]
    tables = [table for table in tables if table.name not in ("monitoring", *ahead)]
    return _template(template).render(
        title=result.title or "backfem result",
        result=result,
        verdict=shown_verdict(result),
        purpose=_COMMANDS.get(origin.get("command", ""), ""),
        facts=_facts(result),
        answers=[TextTable.of(table) for table in tables if not _is_check(table, result)],
        checks=[TextTable.of(table) for table in tables if _is_check(table, result)],
        status=status,
        ahead=leading,
        ahead_figures=[each for each in figures if each.name in _AHEAD_PICTURES],
        figures=[each for each in figures if each.name not in _AHEAD_PICTURES],
        boxed=any(each.boxed for each in figures),
        inputs=[TextTable.of(table) for table in input_tables(result) if table.rows],
        issue=origin.get("settings", {}).get("report", {}),
        command=_command(result),
        version=origin.get("version"),
        settings=list(_settings(origin.get("settings", {}), "")),
        hashes=origin.get("input_hashes", {}),
    )


def _is_check(table: Table, result: Result) -> bool:
    if table.name == "derived":
        return len(table.rows) > _LONG_TABLE
    return bool(result.parameters) and table.name in _CHECKS


def _command(result: Result) -> str:
    command = result.provenance.get("command", "")
    twin = result.findings.entries.get("twin")
    return f"{command} --draws {twin['draws']}" if command and twin else command


def _facts(result: Result) -> list[str]:
    settings = result.provenance.get("settings", {})
    model, estimator = (settings.get(table, {}).get("kind") for table in ("model", "estimator"))
    facts = [f"{model} model"] if model else []
    if estimator and result.parameters:
        facts.append(f"estimated by {estimator}")
    if runs := result.forward_runs:
        facts.append("1 forward run" if runs == 1 else f"{runs:,} forward runs")
    if result.seconds:
        facts.append(f"{short(result.seconds, 2)} s")
    return facts


def _settings(table: Mapping[str, Any], place: str) -> Iterator[tuple[str, list[str]]]:
    """Each table of the settings by its place, with its own keys and values."""
    inner: dict[str, Mapping[str, Any]] = {}
    pairs = []
    for key, value in table.items():
        name = f"{place}.{key}" if place else key
        if isinstance(value, Mapping) and value:
            inner[name] = value
        elif isinstance(value, list) and value and all(isinstance(v, Mapping) for v in value):
            inner |= {f"{name}[{number}]": each for number, each in enumerate(value, 1)}
        else:
            pairs.append(f"{key} = {json.dumps(value, ensure_ascii=False, default=str)}")
    if pairs:
        yield place, pairs
    for name, value in inner.items():
        yield from _settings(value, name)
