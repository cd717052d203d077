"""Turns arrays, tables and ObsPy streams into the files that a case would have named."""

import csv
import datetime
import io
import math
import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from typing import Any

import numpy as np

from backfem.case.schema import registry
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings
from backfem.core.types import Array
from backfem.inference.estimator import EstimatorSettings


def plain(item: Any, key: str = "") -> Any:
    """A copy in the types that TOML has, without any key set to None. Data stay as they are."""
    if key == "file" and is_data(item):
        return deepcopy(item)
    if isinstance(item, EstimatorSettings):
        item = {"kind": registry.estimator_kind(item), **item.model_dump(exclude_unset=True)}
    if isinstance(item, Mapping):
        return {str(name): plain(each, name) for name, each in item.items() if each is not None}
    if isinstance(item, np.datetime64):
        item = item.astype("datetime64[us]")
    if isinstance(item, np.generic):
        item = item.item()
    if isinstance(item, list | tuple | range) or hasattr(item, "__array__"):
        items = np.asarray(item) if hasattr(item, "__array__") else item
        return [plain(each, key) for each in items] if np.ndim(items) else plain(items[()], key)
    if isinstance(item, datetime.datetime) and item.time() == datetime.time():
        return item.date()
    if isinstance(item, os.PathLike):
        return os.fspath(item).replace(os.sep, "/")
    if not isinstance(item, str | int | float | datetime.date):
        cause = f"a case cannot hold a {type(item).__name__} here"
        raise InputError(cause, "Give numbers, text, dates, lists and dicts.", where=key)
    return item


def is_data(item: Any) -> bool:
    """Whether the value of a `file` is the readings themselves, and not the name of any file."""
    if isinstance(item, list | tuple):
        return bool(item) and all(isinstance(each, int | float | np.number) for each in item)
    return not isinstance(item, str | os.PathLike)


def as_file(data: Any, table: dict[str, Any], model: ModelSettings) -> tuple[str, bytes]:
    """The ending and content of a file for this sensor or input, whose `at` it takes over."""
    if type(data).__module__.startswith("obspy"):
        return ".mseed", _miniseed(data)
    if hasattr(data, "to_frame") or hasattr(data, "reset_index"):
        columns = _frame_columns(data)
    elif isinstance(data, Mapping):
        columns = list(data.items())
    else:
        columns = _array_columns(_numbers(data), table, model)
    table.pop("at", None)
    if not columns or len({np.shape(cells) for _, cells in columns}) > 1:
        raise InputError("its columns differ in length", "Fill the gaps with NaN.")
    text = io.StringIO()
    rows = zip(*([_cell(each) for each in (name, *cells)] for name, cells in columns), strict=True)
    csv.writer(text, lineterminator="\n").writerows(rows)
    return ".csv", text.getvalue().encode()


def _frame_columns(frame: Any) -> list[tuple[Any, Any]]:
    """An index that only counts the rows is left out."""
    frame = frame.to_frame(frame.name or "reading") if hasattr(frame, "to_frame") else frame
    index = frame.index
    counts = index.names == [None] and index.dtype.kind == "i" and frame.shape[1] > 1
    counts = counts or (index.names == [None] and list(index) == list(range(len(index))))
    leading = [(name or "", index.get_level_values(n)) for n, name in enumerate(index.names)]
    if index.dtype.kind == "M":
        leading = [(index.name or "time", index)]
    if index.dtype.kind == "m":
        leading = [("time (s)", index.total_seconds())]
    columns = [
        (name, cells.astype(object).where(cells.notna(), None)) for name, cells in frame.items()
    ]
    return [*([] if counts else leading), *columns]


def _array_columns(
    values: Array, table: dict[str, Any], model: ModelSettings
) -> list[tuple[Any, Any]]:
    """With `at`, an array is laid out as a result's is. Without, it is laid out as a file is."""
    heading = table["column"] if isinstance(table.get("column"), str) else "reading"
    quantity, stages = model.quantities.get(table.get("quantity", "")), list(model.stage_dates())
    if "at" not in table and stages:
        mend = "Add `at`, or give a dict or a DataFrame whose columns are named as in a file."
        raise InputError("an array of (stages, places) does not say its places", mend)
    if "at" not in table:
        if values.ndim == 2 and values.shape[1] != 2:
            mend = "Give one column, or two with the times or places first, or a dict of columns."
            raise InputError(f"an array of shape {values.shape} is not one sensor's", mend)
        timed = model.layout == "record" and not (quantity and quantity.places)
        columns = [("time (s)" if timed else "at", values[:, 0])] if values.ndim == 2 else []
        return [*columns, (heading, values[:, 1] if columns else values)]
    rows = np.atleast_2d(values)
    at = np.array(table["at"], dtype=object).reshape(len(table["at"]), -1)
    if rows.shape[1] != len(at) or len(rows) > (len(stages) or 1):
        wanted = f"up to {len(stages)} stages by " * bool(stages) + f"{len(at)} places"
        raise InputError(f"an array of shape {values.shape} is not {wanted}", "Check it, and `at`.")
    axes = quantity.placed(model.place.model_construct(**table)).places if quantity else ()
    places = zip(axes or ["at"], at.T, strict=False)
    read = zip(stages or [heading], rows, strict=False)
    return [*places, *((name, row) for name, row in read if not stages or np.isfinite(row).any())]


def _numbers(data: Any) -> Array:
    try:
        values: Array = np.ma.filled(np.ma.array(data, dtype=float), np.nan)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim not in (1, 2) or not values.size or np.iscomplexobj(data):
        mend = "Give a file's name, an array, a dict of columns, a DataFrame or an ObsPy stream."
        raise InputError(f"this {type(data).__name__} is not a table of real numbers", mend)
    return values


def _cell(item: Any) -> str:
    """Numbers keep every digit, and dates are written as 2026-03-09."""
    item = None if item is None or item is np.ma.masked else plain(item)
    if item is None or (isinstance(item, float) and math.isnan(item)):
        return ""
    return item.isoformat() if isinstance(item, datetime.date) else str(item)


def _miniseed(data: Any) -> bytes:
    """miniSEED keeps each trace's name and start. Whole numbers stay counts."""
    from obspy import Stream

    traces: Sequence[Any] = Stream(data).copy().split()
    for trace in traces:
        whole = trace.data.dtype.kind in "iu"
        trace.data = np.ascontiguousarray(trace.data, np.int32 if whole else np.float64)
        trace.stats.mseed = {"encoding": "INT32" if whole else "FLOAT64"}
    content = io.BytesIO()
    Stream(list(traces)).write(content, format="MSEED", reclen=4096)
    return content.getvalue()
