"""A result laid out for a terminal. Users' text is never read as markup or as control codes."""

import re
from collections.abc import Iterator

from rich import box
from rich.console import RenderableType
from rich.table import Table as Grid
from rich.text import Text

from backfem.core.result import Result, Table
from backfem.report.cells import TextTable
from backfem.report.summary import shown_tables, shown_verdict

_STYLES = {"sound": "bold green", "caution": "bold yellow", "unreliable": "bold red"}
_STYLES |= {"green": "bold green", "amber": "bold yellow", "red": "bold red"}
_WARNING = ("Warning: ", "yellow")
_OPENINGS = {"alert": ("Warning: ", "bold red"), "note": ("Note: ", "dim")}
_IN_THE_REPORT_ONLY = ("identifiability", "sensor-worth")
_MOST_ROWS = 45


def plain(text: str, style: str = "") -> Text:
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), style)


def result_view(result: Result, unsaid: bool = False) -> Iterator[RenderableType]:
    """The tables, the diagnostics and the verdict. `unsaid` leaves out why it failed."""
    if result.title:
        yield plain(result.title, "bold")
    for table in sorted(shown_tables(result), key=lambda table: table.name != "monitoring"):
        if not (result.parameters and table.name in _IN_THE_REPORT_ONLY):
            yield from table_view(table)
    yield Text()
    for each in result.diagnostics:
        if not (unsaid and each == result.failure):
            yield Text(*_OPENINGS.get(each.severity, _WARNING)) + plain(each, "default")
    if verdict := shown_verdict(result):
        yield plain(f"Verdict: {verdict.level}. {verdict.summary}", _STYLES[verdict.level])


def table_view(table: Table, most_rows: int = _MOST_ROWS) -> Iterator[RenderableType]:
    text = TextTable.of(table)
    grid = Grid(box=box.SIMPLE_HEAD, show_edge=False, collapse_padding=True, pad_edge=False)
    for name, numeric in zip(text.header, text.numeric, strict=True):
        grid.add_column(plain(name), justify="right" if numeric else "left", overflow="fold")
    for row in text.rows[:most_rows]:
        grid.add_row(
            *(plain(cell, _STYLES.get(cell, "") * text.is_status(n)) for n, cell in enumerate(row))
        )
    yield plain(f"\n{table.title}", "bold")
    yield grid
    if len(text.rows) > most_rows:
        yield plain(f"and {len(text.rows) - most_rows} more rows, in the result files", "dim")
    if table.note:
        yield plain(table.note, "dim")
