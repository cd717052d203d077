"""Laboratory tests as a forward model."""

from collections.abc import Sequence

import numpy as np

from backfem.core.data.observations import Sensor
from backfem.core.diagnostics import Diagnostic
from backfem.core.errors import ModelFailure
from backfem.core.protocols.pictures import Chart, Panel, Series
from backfem.core.settings import with_values
from backfem.core.types import Array, Prediction, Values
from backfem.models.soil_test.apparatus import Response, run
from backfem.models.soil_test.paths import steps_through
from backfem.models.soil_test.schema import Programme

# The first and the longest step: of axial strain, and of the logarithm of vertical stress.
_STEPS = {"triaxial": (2e-5, 4e-3), "oedometer": (1e-2, 0.1)}
_LEAST_PERCENT = 0.5  # a test that ends below this is more likely written as a ratio


class SoilTest:
    """Sensors of one test that have the same rows share a specimen."""

    def __init__(self, settings: Programme, sensors: Sequence[Sensor]) -> None:
        self._settings, self._sensors = settings, tuple(sensors)
        paths = [settings.path_of(sensor) for sensor in sensors]
        keys = [(test, rows.tobytes()) for test, rows in paths]
        specimens = dict(zip(keys, paths, strict=True))
        self._specimens = list(specimens.values())
        self._specimen_of = [list(specimens).index(key) for key in keys]
        self.cost = 2e-4 * max((len(ends) for ends, _ in self._steps(settings)), default=1)

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        if not self._sensors:
            return {}
        response, positions = self._response(values)
        curves, ends = _quantities(response), np.arange(len(response.axial_strain))
        return {
            sensor.name: np.interp(positions[k], ends, curves[sensor.quantity][:, k])
            for sensor, k in zip(self._sensors, self._specimen_of, strict=True)
        }

    def cautions(self, values: Values) -> Sequence[str]:
        found = list(with_values(self._settings, values).soil.constants.cautions("soil"))
        for sensor, k in zip(self._sensors, self._specimen_of, strict=True):
            triaxial = self._settings.tests[self._specimens[k][0]].kind == "triaxial"
            stated = sensor.at_unit or sensor.place.at_unit
            if triaxial and not stated and (most := np.abs(sensor.at).max()) < _LEAST_PERCENT:
                words = (
                    f'The axial strains of "{sensor.name}" have no unit, and are taken as percent:'
                    f' the largest is {most:g} %. Give `at_unit`, "%" or "m/m".'
                )
                found.append(Diagnostic("unit-not-stated", words, about=sensor.name))
        return found

    def charts(self, values: Values) -> Sequence[Chart]:
        if not self._sensors:
            return ()
        response = self._response(values)[0]
        mean = (response.axial_stress + 2 * response.radial_stress) / 3
        deviator = response.axial_stress - response.radial_stress
        tests = {self._settings.tests[test].name: k for k, (test, _) in enumerate(self._specimens)}
        paths = tuple(Series(name, mean[:, k], deviator[:, k]) for name, k in tests.items())
        panel = Panel("", "mean effective stress (kPa)", "deviator stress (kPa)", paths)
        return [Chart("stress-paths", "Computed stress paths", (panel,))]

    def _response(self, values: Values) -> tuple[Response, tuple[Array, ...]]:
        settings = with_values(self._settings, values)
        tests = [settings.tests[number] for number, _ in self._specimens]
        for fault in filter(None, [settings.soil.fault(), *(each.fault() for each in tests)]):
            raise ModelFailure(fault)
        paths, positions = zip(*self._steps(settings), strict=True)
        return run(settings.soil.constants, tests, paths), positions

    def _steps(self, settings: Programme) -> list[tuple[Array, Array]]:
        tests = ((settings.tests[number], rows) for number, rows in self._specimens)
        return [
            steps_through(rows if t.kind == "triaxial" else np.log(rows / t.start), *_STEPS[t.kind])
            for t, rows in tests
        ]


def _quantities(response: Response) -> dict[str, Array]:
    return {
        "deviator_stress": response.axial_stress - response.radial_stress,
        "volumetric_strain": response.axial_strain + 2 * response.radial_strain,
        # The cell pressure stays, so the water takes what the skeleton gives up.
        "excess_pore_pressure": response.radial_stress[0] - response.radial_stress,
        "axial_strain": response.axial_strain,
        "radial_stress": response.radial_stress,
    }
