"""One equivalent-linear run: backfem beside pystrata.

    pip install pystrata pandas
    python benchmarks/peers/equivalent_linear.py

Three layers on rock are shaken by the record of cases/soil-column, scaled to several peaks. Both
sides use the same hyperbolas, and pystrata the same slices as backfem. It stops as it does by
default, while backfem goes on to a change of 1e-5. The reference is pystrata with slices of 0.25 m,
run until it settles. Times are the least of five CPU times on one thread.
"""

import time
from pathlib import Path

import numpy as np
import pystrata
from threadpoolctl import threadpool_limits

from backfem.core.data.observations import Excitation, Sensor
from backfem.core.protocols.kinds import Setup
from backfem.models.column.settings import ColumnSettings, Depth
from backfem.models.column.strata import Strata

RECORD = Path(__file__).parents[2] / "cases" / "soil-column" / "records.csv"
DT, G, DAMPING, CURVATURE, ADDED = 0.01, 9.80665, 0.015, 0.92, 0.2
LAYERS = ((8.0, 170.0, 1.8, 5e-4), (14.0, 230.0, 1.7, 1.6e-3), (12.0, 420.0, 2.0, 1e-3))
KEYS, STRAINS = ("thickness", "vs", "density", "reference_strain"), np.geomspace(1e-7, 0.1, 200)
SHAPE = {"curvature": CURVATURE, "added_damping": ADDED}
SETTINGS = ColumnSettings(
    layers=[
        dict(zip(KEYS, row, strict=True), name=str(n), **SHAPE) for n, row in enumerate(LAYERS)
    ],
    damping=DAMPING,
    bedrock={"vs": 800.0, "density": 2.2},
)


def with_backfem(record):
    sensors = (Sensor("top", "acceleration", place=Depth(depth=0.0)),)
    model = SETTINGS.build(Setup(sensors, Excitation(record, DT, motion="outcrop")))
    # Each run has values of its own, so that nothing is remembered from the last.
    return lambda n: model.predict({"damping": DAMPING + 1e-12 * n})["top"]


def with_pystrata(record, slices, **stop):
    site, layers = pystrata.site, []
    for (thickness, vs, density, reference), count in zip(LAYERS, slices, strict=True):
        share = 1 / (1 + (STRAINS / reference) ** CURVATURE)
        modulus = site.NonlinearProperty("", STRAINS, share, "mod_reduc")
        damping = site.NonlinearProperty("", STRAINS, DAMPING + ADDED * (1 - share), "damping")
        soil = site.SoilType("", G * density, modulus, damping)
        layers += [site.Layer(soil, thickness / count, vs) for _ in range(count)]
    profile = site.Profile([*layers, site.Layer(site.SoilType("", G * 2.2, None, 0.0), 0, 800.0)])
    motion = pystrata.motion.TimeSeriesMotion("", "", DT, record / G)
    calculator = pystrata.propagation.EquivalentLinearCalculator(0.65, **stop)

    def run(_):
        base = profile.location("outcrop", index=-1)
        calculator(motion, profile, base)
        transfer = calculator.calc_accel_tf(base, profile.location("within", index=0))
        return G * motion.calc_time_series(transfer)[: len(record)]

    return run


def timed(run):
    seconds = []
    for number in range(6):
        began = time.process_time()
        answer = run(number)
        seconds.append(time.process_time() - began)
    return min(seconds[1:]), answer


def main():
    pystrata.site.COMP_MODULUS_MODEL = "dormieux"  # The complex modulus that backfem uses.
    base = np.loadtxt(RECORD, delimiter=",", skiprows=1, usecols=1)
    slices, fine = Strata.of(SETTINGS).slices_needed(), [round(4 * row[0]) for row in LAYERS]
    print(f"{len(base)} samples, {slices.sum()} slices. Time, and error against the reference:")
    for peak in (0.1, 0.2, 0.4):
        record = base * peak * G / np.abs(base).max()
        true = with_pystrata(record, fine, tolerance=1e-3, max_iterations=100)(0)
        sides = timed(with_backfem(record)), timed(with_pystrata(record, slices))
        cells = (
            f"{name} {1e3 * seconds:5.1f} ms, "
            f"{100 * np.linalg.norm(found - true) / np.linalg.norm(true):.1f} %"
            for name, (seconds, found) in zip(("backfem", "pystrata"), sides, strict=True)
        )
        print(f"{peak} g:", *cells, f"ratio {sides[1][0] / sides[0][0]:.1f}", sep="   ")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
