"""The soil column as a forward model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from backfem.core.protocols.kinds import DIFFUSE_POWER, Setup
from backfem.core.protocols.pictures import Curve, Profile
from backfem.core.settings import with_values
from backfem.core.types import Array, Prediction, Values
from backfem.fem.dynamics.damping import Spectrum
from backfem.fem.dynamics.shaking import late_start
from backfem.fem.dynamics.spectra import Sampling, Transform
from backfem.models.column import ambient, cautions, design, transfer
from backfem.models.column.elements import natural_frequencies
from backfem.models.column.equivalent_linear import TOLERANCE, StrongMotion, strain_compatible
from backfem.models.column.integration import integrate
from backfem.models.column.layers import SAME_DEPTH, Ground
from backfem.models.column.strata import Strata

_MODES = 3
_MOST_SPECTRA = 32


# The models of an event's components, and of many events, ask for the same one after another.
@lru_cache(maxsize=4)
def _strata(
    settings: Ground, values: tuple[tuple[str, float], ...], slices: tuple[int, ...] | None
) -> Strata:
    return Strata.of(
        with_values(settings, dict(values)), None if slices is None else np.array(slices)
    )


@lru_cache(maxsize=1)
def _transfers(
    strata: Strata,
    depths: tuple[float, ...],
    transform: Transform,
    outcrop: bool,
    names: tuple[str, ...],
) -> Spectrum:
    return transfer.motions(strata, np.array(depths), transform.omega, outcrop, names)


class RestingColumn:
    """The column at small strains, with no input: curves against frequency at its sensors."""

    def __init__(self, settings: Ground, setup: Setup) -> None:
        self._settings = settings
        self._sensors = setup.sensors
        # Settled by the first guess, so that every trial has the same slices and derived values.
        self._slices = (
            tuple(Strata.of(settings).slices_needed().tolist()) if settings.softens else None
        )
        self._has_vs30 = settings.bedrock is not None or settings.height >= 30 - SAME_DEPTH
        self.cost = 5e-4 + 1e-7 * len(settings.layers) * sum(len(e.at) for e in setup.sensors)
        if any(each.quantity == "phase_velocity" for each in setup.sensors):
            # Roots of the dispersion equation are found to about six digits.
            self.cost, self.difference_step = 3e-3, 2e-3

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        return {
            each.name: ambient.diffuse_powers(self._strata(values), each.place.depth, each.at)
            if each.quantity == DIFFUSE_POWER
            else ambient.phase_velocities(self._layers(values), each.at, each.place.mode)
            for each in self._sensors
        }

    def derived(self, values: Values) -> Mapping[str, tuple[float, str]]:
        strata = self._layers(values)
        frequencies = natural_frequencies(strata.edges, strata.modulus, strata.density, _MODES)
        derived = {f"frequency_{n}": (float(f), "Hz") for n, f in enumerate(frequencies, start=1)}
        derived["average_vs"] = strata.average_vs(strata.edges[-1]), "m/s"
        if self._has_vs30:
            derived["vs30"] = strata.average_vs(30.0), "m/s"
        derived["travel_time"] = strata.travel_time(strata.edges[-1]), "s"
        return derived

    def profile(self, values: Values) -> Profile:
        return self._layers(values).profile()

    def curves(self, values: Values) -> Sequence[Curve]:
        return list(design.amplifications(self._strata(values), "small strains"))

    def cautions(self, values: Values) -> Sequence[str]:
        strata = self._layers(values)
        shallow = cautions.shallow_vs30(strata) if self._has_vs30 else ()
        return [*cautions.unusual_soil(strata), *shallow]

    def _layers(self, values: Values) -> Strata:
        return _strata(self._settings, tuple(values.items()), None)

    def _strata(self, values: Values) -> Strata:
        return _strata(self._settings, tuple(values.items()), self._slices)


class ShakenColumn(RestingColumn):
    """Records at the sensors' depths, from the input record and the column's transfer functions."""

    def __init__(self, settings: Ground, setup: Setup) -> None:
        super().__init__(settings, setup)
        assert setup.excitation is not None
        self._depths = tuple(float(sensor.place.depth) for sensor in setup.sensors)
        self._acceleration = setup.excitation.samples
        self._outcrop = setup.excitation.motion == "outcrop"
        self._sampling = Sampling(len(self._acceleration), setup.excitation.dt, setup.band)
        self._spectra: dict[tuple[Transform, str], Spectrum] = {}

        strata, sensors = self._strata({}), len(self._sensors)
        transform = self._sampling.transform(strata.longest_period)
        solving = (len(strata.owner) + sensors / 2) * 1.5e-8 * len(transform.omega)
        self.cost = 2e-4 + solving + 8e-9 * sensors * transform.size

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_spectra": {}}

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        return self._run(self._shaken(values), steps, ())[0]

    def curves(self, values: Values) -> Sequence[Curve]:
        strata = self._shaken(values)
        curves = [*super().curves(values), *design.response_spectra(strata, self._strong_motion)]
        softened = design.amplifications(strata, "softened") if self._settings.softens else ()
        return [*curves, *(replace(each, of_shaking=True) for each in softened)]

    def cautions(self, values: Values) -> Sequence[str]:
        strata = self._layers(values)
        return [
            *super().cautions(values),
            *cautions.large_strain(strata, self.peak_strains(values)),
            *late_start(self._acceleration),
            *(() if self._outcrop else cautions.moved_base(strata, self._settings.height)),
        ]

    def travel_time(self, values: Values, depth: float) -> float:
        strata = self._shaken(values)
        return strata.travel_time(strata.edges[-1]) - strata.travel_time(depth)

    def peak_strain(self, values: Values) -> float:
        return float(self.peak_strains(values).max())

    def peak_strains(self, values: Values) -> Array:
        """The largest shear strain in each layer."""
        raise NotImplementedError

    def _shaken(self, values: Values) -> Strata:
        """The slices as this shaking leaves them."""
        return self._strata(values)

    @cached_property
    def _strong_motion(self) -> StrongMotion:
        period = max(self._layers({}).longest_period, design.PERIODS[-1] / 4)
        return StrongMotion.of(self._acceleration, self._sampling.dt, self._outcrop, period)

    def _run(
        self, strata: Strata, steps: int | None, names: Sequence[str]
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        transform = self._sampling.transform(strata.longest_period, steps)
        transfers = _transfers(strata, self._depths, transform, self._outcrop, tuple(names))
        prediction: dict[str, Array] = {}
        derivatives: dict[str, dict[str, Array]] = {name: {} for name in names}
        for sensor, spectra in zip(self._sensors, transfers, strict=True):
            record, *slopes = transform.records(
                spectra * self._spectrum(transform, sensor.quantity)
            )
            prediction[sensor.name] = record + self._input(sensor.quantity)[1]
            for name, slope in zip(names, slopes, strict=True):
                derivatives[name][sensor.name] = slope
        return prediction, derivatives

    def _input(self, quantity: str) -> tuple[Array, float]:
        """The input record, and the part of it that the whole column shares from the start."""
        if quantity == "acceleration":
            return self._acceleration, 0.0
        return self._integrals[quantity], self._integrals[quantity][0]

    @cached_property
    def _integrals(self) -> dict[str, Array]:
        return integrate(self._acceleration, self._sampling)

    def _spectrum(self, transform: Transform, quantity: str) -> Spectrum:
        spectrum = self._spectra.get((transform, quantity))
        if spectrum is None:
            if len(self._spectra) >= _MOST_SPECTRA:
                self._spectra.clear()
            record, shared = self._input(quantity)
            spectrum = self._spectra[transform, quantity] = transform.spectrum(record - shared)
        return spectrum


class SoilColumn(ShakenColumn):
    """Linear soil."""

    def sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        return self._run(self._strata(values), steps, tuple(values))

    def peak_strains(self, values: Values) -> Array:
        """Among each layer's quarter points and bottom."""
        strata = self._strata(values)
        transform = self._sampling.transform(strata.longest_period)
        shaking = self._spectrum(transform, "displacement")
        peaks = np.zeros(len(strata.modulus))
        for share in (0.25, 0.5, 0.75, 1.0):
            depths = strata.edges[:-1] + share * strata.thickness
            strains = transfer.strains(strata, depths, transform.omega, self._outcrop)
            reached = [np.abs(transform.records(each * shaking)).max() for each in strains]
            peaks = np.maximum(peaks, reached)
        return peaks


class SofteningColumn(ShakenColumn):
    """Equivalent-linear soil. The whole record softens it, however few steps are asked for."""

    difference_step = 200 * TOLERANCE

    def __init__(self, settings: Ground, setup: Setup) -> None:
        super().__init__(settings, setup)
        strata = self._strata({})
        period = strata.longest_period
        motion = StrongMotion.of(self._acceleration, self._sampling.dt, self._outcrop, period)
        self._motion = motion.coarser(period)
        self.cost += 3e-3 + 3e-7 * len(strata.owner) * len(self._motion.samples)

    def sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        """By differences, whose iterations start from this run's strains. A 0 gives no step."""
        strata, peaks = strain_compatible(self._strata(values), self._motion)
        prediction, derivatives = self._run(strata, steps, ())[0], {}
        for name, value in values.items():
            # Towards zero, since the limits that a value may be near lie away from it.
            if step := -self.difference_step * value:
                moved = strain_compatible(
                    self._strata({**values, name: value + step}), self._motion, peaks
                )[0]
                run = self._run(moved, steps, ())[0]
                derivatives[name] = {each: (run[each] - prediction[each]) / step for each in run}
        return prediction, derivatives

    def peak_strains(self, values: Values) -> Array:
        strata, peaks = strain_compatible(self._strata(values), self._motion)
        return np.maximum.reduceat(peaks, np.unique(strata.owner, return_index=True)[1])

    def _shaken(self, values: Values) -> Strata:
        return strain_compatible(self._strata(values), self._motion)[0]
