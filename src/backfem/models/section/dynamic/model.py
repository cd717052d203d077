"""The dynamic section as a forward model."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from backfem.core.errors import InputError, ModelFailure
from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.pictures import Frame, Section
from backfem.core.settings import with_values
from backfem.core.types import Array, Prediction, Values
from backfem.fem.dynamics.shaking import late_start
from backfem.fem.dynamics.spectra import Sampling, Transform
from backfem.fem.meshing.locate import find
from backfem.models.section.body import Body
from backfem.models.section.dynamic import cautions
from backfem.models.section.dynamic.basis import Demand
from backfem.models.section.dynamic.equations import Coefficients, Terms, soil_matrices
from backfem.models.section.dynamic.restraints import absorbing_base, fixed_base
from backfem.models.section.dynamic.shaken import Shaken
from backfem.models.section.schema import DynamicSchema

_FREQUENCIES = 3
_MODE_SHAPES = 6
_ENERGY_RESOLVED = 0.99
_CHECKED_SHARES = (0.1, 0.3, 0.5, 0.7, 0.9, 0.97)
_STRONGEST_INSTANTS = 64


class DynamicSection:
    """Accelerations at the sensors, from the input record and the section's transfer functions."""

    def __init__(self, settings: DynamicSchema, setup: Setup) -> None:
        assert setup.excitation is not None
        self._settings, self._sensors = settings, setup.sensors
        self._record = setup.excitation.samples
        self._sampling = Sampling(len(self._record), setup.excitation.dt, setup.band)
        self._demand = Demand.of(self._record, self._sampling)
        self._body = body = Body.read(settings, setup.folder)
        self._fixed = fixed_base(body, settings)
        outcrop = setup.excitation.motion == "outcrop"
        self._restraints = absorbing_base(body, settings) if outcrop else self._fixed
        self._readers = [
            find(
                body.mesh, np.array([each.place.point]), f'observations["{each.name}"].point'
            ).reader(body.mesh, 1, "xy".index(each.quantity[-1]))
            for each in setup.sensors
        ]
        try:
            frequencies = len(self._transform({}).omega)
        except ModelFailure as failure:
            mend = "Check the units (m, m/s, kPa, t/m3), or use a shorter or coarser record."
            raise InputError(str(failure), mend, where="model.materials") from None
        own_damping = any(name.endswith(".damping") for name in setup.unknowns)
        coupled = own_damping or not Coefficients.of(settings, outcrop).proportional
        self.cost = (0.3 if coupled else 0.01) + 4e-6 * frequencies + 5e-7 * body.held.size

    def predict(self, values: Values, steps: int | None = None) -> Prediction:
        return self._run(values, steps, slopes=False)[0]

    def sensitivities(
        self, values: Values, steps: int | None = None
    ) -> tuple[Prediction, Mapping[str, Prediction]]:
        prediction, *derivatives = self._run(values, steps, slopes=True)
        return prediction, dict(zip(values, derivatives, strict=True))

    def derived(self, values: Values) -> Mapping[str, tuple[float, str]]:
        frequencies, _ = self._modes(values, _FREQUENCIES)
        return {f"frequency_{n}": (float(f), "Hz") for n, f in enumerate(frequencies, start=1)}

    def section(self, values: Values) -> Section:
        """The lowest modes on a fixed base, each scaled to a largest component of 1."""
        mesh = self._body.mesh
        frames: list[Frame] = []
        for frequency, shape in zip(*self._modes(values, _MODE_SHAPES), strict=True):
            name = f"mode {len(frames) + 1}, {frequency:.3g} Hz"
            scaled = shape.reshape(-1, 2) / shape[np.abs(shape).argmax()]
            frames.append(Frame(name, np.arange(len(mesh.cells)), scaled))
        return Section(
            mesh.points,
            mesh.cells,
            self._body.material,
            tuple(material.name for material in self._settings.materials),
            tuple(frames),
            {each.name: np.array([each.place.point]) for each in self._sensors},
            "modes",
        )

    def cautions(self, values: Values) -> Sequence[str]:
        materials = with_values(self._settings, values).materials
        needed = self._demand.frequency_above(_ENERGY_RESOLVED)
        return [
            *cautions.unusual_soil(materials),
            *cautions.coarse_mesh(self._body, materials, needed),
            *cautions.large_strain(self._body, materials, self.peak_strains(values)),
            *late_start(self._record),
            *self._poor_basis(values),
        ]

    def peak_strains(self, values: Values) -> Array:
        """Each cell's largest shear strain, over the instants of most strain energy."""
        solution, transform = self._shaken.solve(values), self._transform(values)
        history = transform.records(
            solution.motion(transform.omega) * transform.spectrum(self._record)
        )
        stiffness = np.tensordot(solution.coefficients.stiffness, solution.basis.matrices, 1)
        strongest = np.argsort((history * (stiffness @ history)).sum(axis=0))[-_STRONGEST_INSTANTS:]
        elements = self._body.continuum.elements(np.arange(len(self._body.material)))
        peaks = np.zeros(len(self._body.material))
        for shape in history[:, strongest].T @ solution.basis.shapes:
            xx, yy, _, xy = elements.mean(elements.strains(self._restraints.spread @ shape)).T
            peaks = np.maximum(peaks, np.hypot(xx - yy, xy))
        return peaks

    def _run(self, values: Values, steps: int | None, slopes: bool) -> list[Prediction]:
        transform = self._transform(values, steps)
        transfers = self._shaken.transfers(values, transform.omega, slopes)
        records = transform.records(transfers * transform.spectrum(self._record))
        return [dict(zip((s.name for s in self._sensors), each, strict=True)) for each in records]

    def _transform(self, values: Values, steps: int | None = None) -> Transform:
        materials = with_values(self._settings, values).materials
        areas = np.bincount(self._body.material, self._body.spans.prod(axis=1))
        slowness = np.average([1 / each.velocity for each in materials], weights=areas)
        period = 4 * np.ptp(self._body.mesh.points[:, 1]) * slowness
        return self._sampling.transform(float(period), steps)

    @cached_property
    def _soil(self) -> list[sparse.csr_array]:
        return list(soil_matrices(self._body))

    @cached_property
    def _fixed_terms(self) -> Terms:
        return Terms.of(self._soil, self._fixed)

    @cached_property
    def _shaken(self) -> Shaken:
        restraints = self._restraints
        terms = Terms.of(self._soil, restraints) if restraints.dashpots else self._fixed_terms
        reader = sparse.vstack([sparse.csr_array((0, self._body.held.size)), *self._readers])
        carried = np.array([each.quantity == "acceleration_x" for each in self._sensors], float)
        return Shaken(self._settings, terms, self._demand, reader @ restraints.spread, carried)

    def _modes(self, values: Values, count: int) -> tuple[Array, Array]:
        """The lowest natural frequencies (Hz) on a fixed base, and their shapes as rows."""
        coefficients = Coefficients.of(with_values(self._settings, values), absorbing=False)
        stiffness = self._fixed_terms.combined(coefficients.stiffness)
        mass, size = self._fixed_terms.combined(coefficients.mass), stiffness.shape[0]
        factors = self._fixed_terms.factorised(coefficients.stiffness)
        inverse = LinearOperator(stiffness.shape, factors.solve, dtype=float)
        start = np.random.default_rng(0).standard_normal(size)
        count = min(count, size - 1)
        squares, shapes = eigsh(stiffness, count, mass, sigma=0, OPinv=inverse, v0=start)
        order = np.argsort(squares)
        return np.sqrt(squares[order]) / (2 * np.pi), (self._fixed.spread @ shapes[:, order]).T

    def _poor_basis(self, values: Values) -> Iterator[str]:
        """Check the reduced answer against the whole mesh, at frequencies spread over the input."""
        frequencies = np.array([self._demand.frequency_above(each) for each in _CHECKED_SHARES])
        omega = 2 * np.pi * frequencies + 1j * self._demand.omega[0].imag
        whole = self._shaken.unreduced(values, omega)
        errors = np.linalg.norm(self._shaken.transfers(values, omega)[0] - whole, axis=1)
        # A sensor that hardly moves is judged against the input.
        errors /= np.maximum(np.linalg.norm(whole, axis=1), 0.1 * np.sqrt(len(omega)))
        for worst in np.argsort(-errors)[:1]:
            if errors[worst] > 3 * self._settings.tolerance:
                yield (
                    f'At "{self._sensors[worst].name}" the reduced solution is about '
                    f"{100 * errors[worst]:.2g} % off that of the whole mesh. Lower `tolerance`."
                )
