"""What data loggers and inclinometer readouts write, each turned into a table."""

import datetime
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import InputError
from backfem.io.dates import stamp_in
from backfem.io.reader import TextFormat
from backfem.io.tables.cells import is_missing, is_number
from backfem.io.tables.delimited import read_delimited
from backfem.io.tables.grid import Grid, build_table, table_of
from backfem.io.tables.header import Header
from backfem.io.tables.splitting import APART
from backfem.io.tables.table import Table
from backfem.io.tables.titles import Titles
from backfem.io.text import quoted

_Tags = dict[str, list[str]]


class Toa5(TextFormat):
    """Campbell Scientific's TOA5 logger tables."""

    sign = r'(?m)^"?TOA5"?[,;\t]'

    def parse(self, lines: list[str]) -> Table:
        # The first line names the logger. The fourth holds no units: its "Min" is a minimum.
        first = next(at for at, line in enumerate(lines) if re.match(self.sign, line, re.I))
        filled = [at for at, line in enumerate(lines[: first + 20]) if line.strip(" ,;\t")]
        lines[first] = lines[filled[filled.index(first) + 3]] = ""
        table = read_delimited("\n".join(lines))
        return replace(table, format="TOA5")


class LabView(TextFormat):
    """LabVIEW measurement files (.lvm)."""

    sign = r"\ALabVIEW Measurement"

    def parse(self, lines: list[str]) -> Table:
        separator = "," if re.search(r"^Separator.Comma", "\n".join(lines[:20]), re.M) else "\t"
        headers, rows, numbers = _segments(lines, separator)
        if not rows or "X_Value" not in headers[-1]:
            raise InputError("the file ends within its header", "Export it again.")
        whole, first = headers[0], next(each for each in headers if "X_Value" in each)
        if any(each.get("X_Value", first["X_Value"]) != first["X_Value"] for each in headers):
            raise InputError("its segments hold different channels", "Export one segment.")
        timed = whole.get("X_Columns") != ["No"]
        headings = _headings(first, timed)
        width = len(headings)
        rows = [separator.join([*row.split(separator), *[""] * width][:width]) for row in rows]
        if whole.get("Decimal_Separator") == [","]:
            rows = [row.replace(",", ".") for row in rows]
        body = [APART.join(headings), *(row.replace(separator, APART) for row in rows)]
        table = build_table(
            Grid(body, np.array([numbers[0] - 1, *numbers]), APART), Header(0, 1), "LabVIEW"
        )
        titles = _start(whole, first, timed)
        doubts: tuple[Diagnostic, ...] = ()
        if not timed and "Delta_X" in first:
            step, doubts = _step([each for each in headers if "Delta_X" in each])
            titles.append(f"dt = {step!r}")
        return replace(
            table, titles=Titles(tuple(titles)), warnings=table.warnings + doubts, unbroken=True
        )


def _segments(lines: list[str], separator: str) -> tuple[list[_Tags], list[str], list[int]]:
    """The tags of the file's header and of each segment's, the rows of all, and their lines."""
    headers: list[_Tags] = [{}]
    rows, numbers, special = [], [], False
    for number, line in enumerate(lines, start=1):
        tag, _, rest = line.rstrip(" ").partition(separator)
        special = tag == "***Start_Special***" or (special and tag != "***End_Special***")
        if special or not line.strip(f"{separator} "):
            continue
        if not (tag[:1].isalpha() or tag[:1] == "*") or is_missing(tag):
            rows.append(line)
            numbers.append(number)
        else:
            headers += [{}] if tag == "Channels" else []
            headers[-1][tag] = rest.rstrip(separator).split(separator)
    return headers, rows, numbers


def _headings(tags: _Tags, timed: bool) -> list[str]:
    if (dimension := tags.get("X_Dimension", ["Time"])[0] or "Time") != "Time":
        raise InputError(f"its rows go by {quoted(dimension)}", "Export a record in time.")
    names = tags["X_Value"][:-1] if tags["X_Value"][-1] == "Comment" else tags["X_Value"]
    units = [*tags.get("Y_Unit_Label", []), *[""] * len(names)]
    named = [f"{name} ({unit})" if unit else name for name, unit in zip(names, units, strict=False)]
    time = "time (s)" if timed else ""
    return [time, *(time if each.startswith("X_Value") else each for each in named)]


def _numbers(tags: _Tags, tag: str) -> list[float]:
    return [float(cell.replace(",", ".")) for cell in tags.get(tag, ["0"]) if cell]


def _start(whole: _Tags, first: _Tags, timed: bool) -> list[str]:
    """A title that gives the moment from which the table's times count."""
    lead = _numbers(first, "X0")[0]
    # Absolute times count from 1904, and relative ones from the file's own stamp.
    lead = lead if lead < 1e8 else 0.0
    tags = whole if lead or "Time" not in first else first
    written = " ".join(tags.get(tag, [""])[0] for tag in ("Date", "Time"))
    if (stamp := stamp_in(written)) is None:
        return [f"Start time: {written}"]
    moment = datetime.datetime.fromtimestamp(stamp + (0 if timed else lead), datetime.UTC)
    return [f"Start time: {moment.isoformat(' ')}"]


def _step(segments: list[_Tags]) -> tuple[float, tuple[Diagnostic, ...]]:
    """The one time step of a file with no column of times, whose segments must join."""
    mend = "Export it with a column of times for each channel."
    step, *others = {step for each in segments for step in _numbers(each, "Delta_X")}
    if others or any(len(set(_numbers(each, "X0"))) > 1 for each in segments):
        raise InputError("its channels or segments have different times", mend)
    for before, after in pairwise(segments):
        length = _numbers(before, "Samples")[0] * step
        if (
            abs(_numbers(after, "X0")[0] - _numbers(before, "X0")[0] - length)
            > step + 1e-3 * length
        ):
            raise InputError("its segments do not follow on from each other", mend)
    written = segments[0]["Delta_X"][0]
    if "e" in written.lower() or abs(1 / step - round(1 / step)) < 1e-6 or step > 0.005:
        return step, ()
    # Six decimals hold 1/1024 s to three digits. Most such rates are a power of two times 1 or 25.
    rates = (base * 2**power for base in (1, 25) for power in range(4, 18))
    rate = next((each for each in rates if abs(1 / each - step) <= 5.1e-7), None)
    taken = f"1/{rate} s is taken" if rate else f"frequencies may be {5e-5 / step:.2g} % off"
    words = f"its time step is rounded to {written} s, so {taken}"
    return 1 / rate if rate else step, (Diagnostic("doubtful-times", words),)


class Digitilt(TextFormat):
    """Inclinometer surveys in Digitilt's RPP layout, with two lines for each depth."""

    sign = r"(?m)^[ \t]*[-\d.]+[ \t]+A0[ \t]+\S+.*\n[ \t]*A180[ \t]"

    def parse(self, lines: list[str]) -> Table:
        columns: dict[str, list[str]] = {key: [] for key in ("depth", "A0", "A180", "B0", "B180")}
        days, numbers, titles, day = [], [], [], ""
        for number, line in enumerate(lines, start=1):
            words = line.split()
            if "=" in line or not words:
                titles.append(line)
                day = Titles((line,)).date if words[:1] in (["TIME"], ["DATE"]) else day
                continue
            if is_number(words[0]) and words[1:2] == ["A0"]:
                words.insert(0, "depth")
                days.append(day)
                numbers.append(number)
            if len(words) % 2 or not columns.keys() >= set(words[::2]):
                if not numbers:
                    continue
                cause = f"{quoted(line.strip())} is no line of an RPP survey"
                raise InputError(cause, "Correct it, or export it again.", where=f"line {number}")
            for key, value in zip(words[::2], words[1::2], strict=True):
                columns[key].append(value)
        filled = {key: cells for key, cells in columns.items() if cells}
        if any(len(cells) != len(numbers) for cells in filled.values()):
            raise InputError("a depth lacks one of its two lines", "Export the survey again.")
        header = "\n".join(titles)
        feet = re.search(r"ENGLISH/METRIC *= *E", header, re.IGNORECASE)
        filled = {f"depth ({'ft' if feet else 'm'})": filled.pop("depth"), **filled}
        table = table_of(
            {"date": days, **filled} if len(set(days)) > 1 else filled, "RPP", titles, numbers
        )
        corrected = re.findall(
            r"(?im)^ *((?:ROTAT|SENSIT|SHIFT|BIAS)[^=\n]*A) *= *[-+0.]*[1-9]", header
        )
        words = [f"its {quoted(*dict.fromkeys(corrected))} is not applied"] if corrected else []
        return replace(table, warnings=tuple(Diagnostic("header-not-used", each) for each in words))
