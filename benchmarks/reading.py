"""Time and memory to load a case whose record has up to a million rows.

    python benchmarks/reading.py [--rows N]

Each file has a time column, the input and one sensor. Times are CPU seconds for all of
`load_case`, with the checks for gaps, clipping and spikes, beside `numpy.loadtxt` on the clean
file. Each load runs in a new process, whose peak memory is shown. It takes about a minute.
"""

import argparse
import multiprocessing
import re
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from backfem.case.load import load_case

CASE = """
format = 1
input = { file = "record", column = "base", unit = "gal" }
observations = [
  { name = "roof", quantity = "acceleration", storey = "1F", file = "record", unit = "gal", \
column = "roof" },
]
[model]
kind = "shear-building"
storeys = [{ name = "1F", mass = 1.0, stiffness = 100.0, damping = 1.0 }]
"""


def with_holes(text):
    lines = text.split("\n")
    lines[50::100] = [line.rpartition(",")[0] + ",NA" for line in lines[50::100]]
    return "\n".join(lines)


def with_stamps(text):
    heading, *lines = text.splitlines()
    moments = np.datetime64("2024-03-25") + np.arange(len(lines)) * np.timedelta64(10, "ms")
    stamps = np.datetime_as_string(moments).tolist()
    rows = (stamp + line[line.index(",") :] for stamp, line in zip(stamps, lines, strict=True))
    return "\n".join([heading, *rows])


STYLES = {
    "clean CSV": lambda text: text,
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces": lambda text: text.replace(",", "  "),
    "quoted": lambda text: '"' + text.replace(",", '","').replace("\n", '"\n"')[:-1],
    "1 % missing": with_holes,
    "exponents": lambda text: re.sub(r"(\.\d{4})\b", r"\1e+00", text),
    "time stamps": with_stamps,
}


def write(folder, rows, style):
    generator = np.random.default_rng(0)
    columns = np.column_stack([np.arange(rows) / 100, generator.normal(0, 30, (rows, 2))])
    text = "time,base,roof\n" + "".join(
        f"{t:.2f},{a:.4f},{b:.4f}\n" for t, a, b in columns.tolist()
    )
    (folder / "record").write_text(STYLES[style](text))
    (folder / "case.toml").write_text(CASE)


def loaded(folder, rows):
    start = time.process_time()
    assert load_case(folder).readings.data.steps == rows
    return time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def by_numpy(folder):
    start = time.process_time()
    np.loadtxt(folder / "record", delimiter=",", skiprows=1)
    return time.process_time() - start


def apart(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    most = parser.parse_args().rows
    runs = [(most // 4, "clean CSV"), (most // 2, "clean CSV"), *((most, each) for each in STYLES)]
    print(f"{'':16}{'rows':>10}{'seconds':>9}{'x loadtxt':>11}{'peak MB':>9}")
    with tempfile.TemporaryDirectory() as scratch:
        for rows, style in runs:
            apart(write, Path(scratch), rows, style)
            if style == "clean CSV":
                plain = apart(by_numpy, Path(scratch))
            seconds, peak = apart(loaded, Path(scratch), rows)
            print(
                f"{style:16}{rows:10,}{seconds:9.2f}{seconds / plain:11.1f}{peak:9.0f}", flush=True
            )
