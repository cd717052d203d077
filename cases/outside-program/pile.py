"""A small solver that knows nothing of backfem: a pile on springs, by beam elements.

Usage: python pile.py INPUT. It writes pile.csv, to five digits as many programs do.
"""

import sys
from pathlib import Path

ELEMENTS = 60

lines = Path(sys.argv[1]).read_text().splitlines()
given = {key: float(value) for key, value in map(str.split, lines)}
if min(given.values()) <= 0:
    sys.exit("every value must be positive")

# Each node has a deflection and a slope.
h, size = given["length"] / ELEMENTS, 2 * (ELEMENTS + 1)
beam = [
    [12, 6 * h, -12, 6 * h],
    [6 * h, 4 * h * h, -6 * h, 2 * h * h],
    [-12, -6 * h, 12, -6 * h],
    [6 * h, 2 * h * h, -6 * h, 4 * h * h],
]
beam = [[given["EI"] / h**3 * entry for entry in row] for row in beam]
stiffness = [[0.0] * size for _ in range(size)]
for element in range(ELEMENTS):
    for i in range(4):
        for j in range(4):
            stiffness[2 * element + i][2 * element + j] += beam[i][j]
    for node in (element, element + 1):
        stiffness[2 * node][2 * node] += given["subgrade"] * node * h * h / 2
stiffness[1][1] += given["rotation_spring"]

# Gaussian elimination within the band turns the loads into the displacements.
u = [given["load"]] + [0.0] * (size - 1)
for i in range(size):
    band = range(i + 1, min(i + 4, size))
    for j in band:
        share = stiffness[j][i] / stiffness[i][i]
        u[j] -= share * u[i]
        for k in band:
            stiffness[j][k] -= share * stiffness[i][k]
for i in reversed(range(size)):
    known = sum(stiffness[i][j] * u[j] for j in range(i + 1, min(i + 4, size)))
    u[i] = (u[i] - known) / stiffness[i][i]

with Path("pile.csv").open("w") as table:
    print("depth,deflection_mm,moment_kNm", file=table)
    for node in range(ELEMENTS):
        moment = -sum(beam[1][j] * u[2 * node + j] for j in range(4))
        print(f"{node * h:g},{1000 * u[2 * node]:.5g},{moment:.5g}", file=table)
print("finished")
