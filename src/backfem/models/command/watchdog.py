"""A script that ends the programs, and removes the scratch folders, that a killed backfem leaves.

Each line of its input is a process group and its folder (in hexadecimal) as a run starts, or the
group alone as the run ends. The input closes when backfem ends, however that comes about.
"""

import os
import signal
import sys
from contextlib import suppress


def watch() -> None:
    running = {}
    for line in sys.stdin:
        group, _, folder = line.strip().partition(" ")
        running[int(group)] = bytes.fromhex(folder)
        if not folder:
            del running[int(group)]
    for process_group in running:
        with suppress(OSError):
            os.killpg(process_group, signal.SIGKILL)
    for scratch in running.values():
        import shutil

        shutil.rmtree(scratch, ignore_errors=True)


# The fork takes it out of backfem's process tree, which may be killed as a whole.
if __name__ == "__main__" and os.fork() == 0:
    watch()
