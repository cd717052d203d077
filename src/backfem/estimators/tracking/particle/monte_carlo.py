"""The settings of the Monte Carlo filter (Kitagawa; Sato and Kaji)."""

import itertools
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from backfem.core.errors import InputError, choose_from
from backfem.core.protocols.problem import Estimate, Problem
from backfem.core.protocols.regression import NotLinear, Regressable
from backfem.core.protocols.statespace import Steppable
from backfem.estimators.linearise import first_space
from backfem.estimators.tracking.particle import run
from backfem.estimators.tracking.particle.noise_laws import NAMES, Density, NoiseLaw
from backfem.estimators.tracking.particle.particles import Design
from backfem.estimators.tracking.settings import TrackingSettings, regression_of
from backfem.estimators.tracking.stepping import Remarks, Tracker
from backfem.execution.runner import Runner

FEWEST_PARTICLES = 50
MOST_PARTICLES = 1_000_000
MOST_PARTICLE_VALUES = 50_000_000
"""Particles times unknowns, which keeps the memory within a few gigabytes."""


class MonteCarlo(TrackingSettings):
    """Kitagawa's particle filter: follows a changing structure, under noise of any kind."""

    particles: Annotated[int, Field(strict=True)] = 1000
    form: Literal["auto", "fast", "general"] = "auto"
    adaptive: Annotated[bool, Field(strict=True)] = False
    forgetting: Annotated[float, Field(strict=True, gt=0, le=10)] = 0.5
    noise: str | Density = "gaussian"
    process_noise: str | Density = "gaussian"
    freedom: Annotated[float, Field(strict=True, gt=2, le=1000)] = 4.0

    @field_validator("particles")
    @classmethod
    def _enough(cls, particles: int) -> int:
        if particles < FEWEST_PARTICLES:
            raise ValueError(
                f"{particles} particles are too few to describe a distribution. Give at least"
                f" {FEWEST_PARTICLES}; 1000 suit most cases."
            )
        if particles > MOST_PARTICLES:
            raise ValueError(f"The limit is {MOST_PARTICLES:,} particles. Give fewer.")
        return particles

    @field_validator("noise", "process_noise", mode="before")
    @classmethod
    def _is_a_law(cls, law: Any) -> Any:
        if isinstance(law, str):
            if law not in NAMES:
                raise ValueError(f'There is no noise "{law}". {choose_from(law, NAMES)}')
            return law
        try:
            values, densities = zip(*((float(x), float(p)) for x, p in law), strict=True)
        except (TypeError, ValueError):
            values = densities = ()
        rising = all(a < b for a, b in itertools.pairwise(values))
        finite = all(abs(number) < 1e100 for number in (*values, *densities))
        if len(values) < 2 or not (rising and finite and min(densities) >= 0 and any(densities)):
            raise ValueError(
                "This is no table of a density. Give pairs [value, density] with rising values and"
                " no negative density, such as [[-1, 0], [0, 1], [1, 0]]."
            )
        return tuple(zip(values, densities, strict=True))

    def is_fast(self, problem: Problem) -> bool:
        """Whether the fast form is used. Left to choose, it is wherever the model allows."""
        if self.form != "auto":
            return self.form == "fast"
        if not isinstance(problem.model, Regressable):
            return False
        try:
            regression_of(problem)
        except NotLinear:
            return False
        return True

    def check_layout(self, problem: Problem) -> None:
        super().check_layout(problem)
        count = len(problem.parameters)
        if self.particles * count > MOST_PARTICLE_VALUES:
            cause = f"particles times unknowns is over the limit of {MOST_PARTICLE_VALUES:,}"
            raise InputError(cause, "Give fewer.", where="estimator.particles")
        if self.is_fast(problem):
            regression_of(problem)
        elif not isinstance(problem.model, Steppable):
            cause = "the Monte Carlo filter needs a model that can be advanced a sample at a time"
            raise InputError(cause, 'Use "ek-wli" for this model.', where="estimator.kind")
        elif self.particles < (needed := FEWEST_PARTICLES * count):
            cause = f"{self.particles} particles are too few for {count} unknowns and their states"
            raise InputError(cause, f"Give at least {needed}.", where="estimator.particles")
        else:
            first_space(problem, "monte-carlo")

    def parts(self, problem: Problem) -> tuple[str, ...]:
        return super().parts(problem) if self.is_fast(problem) else ("",)

    def prepare(self, problem: Problem) -> tuple[Tracker, Remarks]:
        filters = self._tuned(problem)
        return filters.start(filters.design), filters.remarks

    def estimate(self, problem: Problem, runner: Runner) -> Estimate:
        runner.report("Choosing the noise levels")
        return run.particle_estimate(self._tuned(problem), problem, runner)

    def _tuned(self, problem: Problem) -> run.Tuned:
        noise, walk = (NoiseLaw.of(law, self.freedom) for law in (self.noise, self.process_noise))
        forgetting = self.forgetting if self.adaptive else 0.0
        design = Design(self.particles, noise, walk, forgetting, self.seed)
        form = run.tuned_fast if self.is_fast(problem) else run.tuned_general
        return form(problem, design, self.least_change)
