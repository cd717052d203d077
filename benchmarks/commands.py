"""Whole commands, as a user waits for them: wall time and peak memory, with the report.

    python benchmarks/commands.py [CASE ...]

The default is every shipped case. A first run starts with no compiled code, and the second reuses
it, so the difference in their CPU time is that of compiling. Memory is that of the largest process.
It needs idle cores, and about five minutes.
"""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory


def timed(*arguments, cache=""):
    """Wall time, CPU time and megabytes."""
    environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
    began = time.perf_counter()
    command = [sys.executable, "-m", "backfem", *arguments]
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{command} failed")
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main(folders):
    print(f"--help: {statistics.median(timed('--help')[0] for _ in range(9)):.2f} s")
    for folder in folders or sorted((Path(__file__).parents[1] / "cases").iterdir()):
        with TemporaryDirectory() as scratch:
            arguments = ("run", folder, "--trust", "--out", f"{scratch}/results")
            first, cold, _ = timed(*arguments, cache=scratch)
            again, warm, memory = timed(*arguments, cache=scratch)
        print(
            f"{Path(folder).name:32} first {first:5.1f} s, then {again:5.1f} s, {memory:4.0f} MB,"
            f" compiling {cold - warm:4.1f} s"
        )


if __name__ == "__main__":
    main(sys.argv[1:])
