"""The model's readings at the estimate, and how the unknowns' uncertainty spreads them.

Bands are linear in the unknowns. Where a forecast is wanted, that is put to the test by a few
runs at the edge of the posterior, and replaced by runs at samples of it if it fails.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from backfem.analysis.thresholds import NEGLIGIBLE, NEGLIGIBLE_IF_STAGED, TOLERATED_CURVE, WIDE
from backfem.core.data.observations import Dataset
from backfem.core.data.parameters import Parameters
from backfem.core.errors import Collapse, ModelFailure
from backfem.core.protocols.problem import Estimate
from backfem.core.types import Array, Prediction
from backfem.execution.runner import Runner
from backfem.inference.misfit import stacked
from backfem.inference.posterior import TAIL, Posterior
from backfem.inference.sensitivities import Sensitivities

_SAMPLING_SECONDS = 15.0
_FEWEST_SAMPLES, _MOST_SAMPLES = 40, 400
_MOST_SAMPLED_VALUES = 2e7

NOTHING = Posterior(Parameters(()), np.empty(0), np.empty((0, 0)))
"""Of a model with no unknowns."""


@dataclass(frozen=True)
class Response:
    """Readings as each sensor would report them, in the model's units.

    `slopes` have the free coordinates on a last axis, and `rivals` and `samples` their runs. The
    samples were run at `points`, or else are a forecast's, and so allow for `model_error`. NaN
    marks a stage that cannot stand.
    """

    mean: Mapping[str, Array]
    slopes: Mapping[str, Array] = field(default_factory=dict)
    rivals: Mapping[str, Array] = field(default_factory=dict)
    samples: Mapping[str, Array] = field(default_factory=dict)
    collapse: Collapse | None = None
    points: Array | None = None
    model_error: bool = False

    def band(self, name: str, posterior: Posterior) -> Array | None:
        """Both ends of any 95 % band. They are NaN where too many samples have no answer."""
        mean = self.mean[name]
        if name in self.samples:
            low, high = quantiles(self.samples[name])
        elif name in self.slopes:
            low, high = (mean + end for end in posterior.band(self.slopes[name]))
        else:
            return None
        offsets = self.rivals.get(name, mean[..., None]) - mean[..., None]
        low = np.minimum(low, mean) + offsets.min(axis=-1, initial=0.0)
        return np.array([low, np.maximum(high, mean) + offsets.max(axis=-1, initial=0.0)])


def predicted(
    data: Dataset, slopes: Sensitivities, estimate: Estimate, seed: int, alerts: bool = False
) -> Response:
    """The response at an estimate, with whatever its bands need."""
    if estimate.computed is not None:
        return _given_response(data, estimate.computed)
    posterior = Posterior.of(slopes.parameters, estimate)
    slopes.runner.report("Forecasting")
    if estimate.ensemble:
        return _ensemble_response(data, slopes, posterior)
    forecast = bool(data.stages) and data.steps_read < len(data.stages)
    forecast |= len(data.fitted) < len(data.observations)
    response = response_at(data, slopes, posterior, probed=False)
    if alerts or (forecast and not response.collapse) or posterior.samples is not None:
        return _probed(response, data, slopes.runner, posterior, seed)
    return response


def response_at(
    data: Dataset, slopes: Sensitivities, posterior: Posterior, seed: int = 0, probed: bool = True
) -> Response:
    """The linear response, and the rivals'. If `probed`, with samples where its band is poor."""
    response = linear_response(data, slopes, posterior.mean)
    if posterior.rivals:
        rivals = runs_at(data, slopes.runner, posterior, posterior.rivals)
        response = replace(response, rivals=rivals)
    return _probed(response, data, slopes.runner, posterior, seed) if probed else response


def _given_response(data: Dataset, computed: Prediction) -> Response:
    """The response that an estimator worked out itself, for the sensors that it covers."""
    covered = tuple(each for each in data.observations if each.name in computed)
    found = as_read(replace(data, observations=covered), [computed], None)
    blank = {each.name: np.full(each.readings.shape, np.nan) for each in data.observations}
    return Response(blank | {name: block[..., 0] for name, block in found.items()})


def linear_response(data: Dataset, sensitivities: Sensitivities, free: Array) -> Response:
    """The readings and their slopes, for every stage that stands."""
    steps, collapse = None, None
    while steps != 0:
        try:
            return replace(response_up_to(data, sensitivities, free, steps), collapse=collapse)
        except Collapse as error:
            if not data.stages or error.step >= (steps or data.steps):
                raise
            steps, collapse = error.step, error
    mean = {name: block[..., 0] for name, block in _blank(data, 1).items()}
    return Response(mean, _blank(data, len(free)), collapse=collapse)


def response_up_to(
    data: Dataset, sensitivities: Sensitivities, free: Array, steps: int | None
) -> Response:
    """The same for the first `steps`, which must all stand."""
    if len(free):
        base, columns = sensitivities.at(free, steps)
    else:
        base, columns = (
            sensitivities.runner.predict(sensitivities.parameters.values(free), steps),
            [],
        )
    blocks = as_read(data, [base, *columns], steps)
    mean = {name: block[..., 0] for name, block in blocks.items()}
    return Response(mean, {name: block[..., 1:] for name, block in blocks.items()})


def _probed(
    response: Response, data: Dataset, runner: Runner, posterior: Posterior, seed: int
) -> Response:
    values = sum(each.size for each in response.mean.values())
    probes = _probes(response, posterior) if len(posterior.mean) else posterior.mean
    if not (len(probes) and runner.affords(len(probes))):
        return response
    linear = _is_linear(response, _around(data, runner, posterior, probes), probes, posterior)
    # A sample that cannot stand is run again, as far as it does.
    if linear or not runner.affords(_FEWEST_SAMPLES):
        return response
    count = min(_SAMPLING_SECONDS / max(runner.cost, 1e-6), _MOST_SAMPLED_VALUES / values)
    runner.report("Sampling the forecast")
    count = min(np.clip(count, _FEWEST_SAMPLES, _MOST_SAMPLES), runner.spare / 2)
    draws = posterior.draws(int(count), seed)
    return replace(response, samples=_around(data, runner, posterior, draws), points=draws)


def _ensemble_response(
    data: Dataset, sensitivities: Sensitivities, posterior: Posterior
) -> Response:
    """The readings at an ensemble's mean and at each member.

    A staged model's forecast needs slopes too, which are taken if they cost less than the members.
    """
    runner, members, mean = sensitivities.runner, posterior.samples, posterior.mean
    assert members is not None
    if data.stages and len(mean) < min(len(members), runner.spare - len(members)):
        response = linear_response(data, sensitivities, mean)
    else:
        alone = Parameters(()).beside(posterior.parameters.values(mean))
        response = linear_response(data, Sensitivities(runner, alone), np.empty(0))
        response = replace(response, slopes={})
    return replace(response, samples=runs_at(data, runner, posterior, members), points=members)


def runs_at(
    data: Dataset, runner: Runner, posterior: Posterior, points: Sequence[Array] | Array
) -> dict[str, Array]:
    """Readings at each point, on a last axis, with NaN from where a run has no answer."""
    trials = [posterior.parameters.values(free) for free in points]
    blocks = _blank(data, len(trials))
    waiting: dict[int | None, list[int]] = {None: list(range(len(trials)))}
    while waiting:
        steps, indices = waiting.popitem()
        runs = runner.predict_many([trials[index] for index in indices], steps)
        for index, run in zip(indices, runs, strict=True):
            if not isinstance(run, ModelFailure):
                for name, block in as_read(data, [run], steps).items():
                    blocks[name][..., index] = block[..., 0]
            elif isinstance(run, Collapse) and 0 < run.step < (steps or len(data.stages)):
                waiting.setdefault(run.step, []).append(index)
    return blocks


def _around(data: Dataset, runner: Runner, posterior: Posterior, points: Array) -> dict[str, Array]:
    """The same for points about the mean, which has been run."""
    with runner.near(posterior.parameters.values(posterior.mean)):
        return runs_at(data, runner, posterior, points)


def as_read(data: Dataset, runs: Sequence[Prediction], steps: int | None) -> dict[str, Array]:
    """Runs of the first `steps` as the sensors would report them, with NaN for the rest."""
    blocks = {}
    for each in data.observations:
        block = data.as_read(each, stacked(each, runs, steps))
        if steps is not None:
            whole = np.full((*each.readings.shape, len(runs)), np.nan)
            if (each.baseline or 0) < steps:
                whole[:steps] = block
            block = whole
        blocks[each.name] = block
    return blocks


def _blank(data: Dataset, runs: int) -> dict[str, Array]:
    return {each.name: np.full((*each.readings.shape, runs), np.nan) for each in data.observations}


def _probes(response: Response, posterior: Posterior) -> Array:
    """Points at both ends of the posterior along the directions that could bend a forecast.

    One is the direction that moves it most. The others follow each unknown that is still wide,
    since a strength may have no slope at all until the ground yields, and every unknown if the
    estimate itself collapses.
    """
    gram = np.zeros_like(posterior.covariance)
    for slopes in response.slopes.values():
        rows = np.nan_to_num(slopes.reshape(-1, len(gram)) @ posterior.factor)
        gram += rows.T @ rows / max(np.sum(rows**2), 1e-300)
    directions = [posterior.factor @ np.linalg.eigh(gram).eigenvectors[:, -1]]
    least = 0.0 if response.collapse else WIDE
    wide = np.flatnonzero(posterior.std > least * posterior.parameters.spread)
    directions += list(posterior.towards(wide))
    if posterior.samples is not None:
        along = np.linalg.lstsq(posterior.covariance, np.transpose(directions))[0]
        order = np.argsort(posterior.samples @ along, axis=0, kind="stable")
        return posterior.samples[
            np.unique(order[[int(TAIL * len(order)), -1 - int(TAIL * len(order))]])
        ]
    steps = posterior.reach * np.array([*directions, *(-each for each in directions)])
    return posterior.parameters.clip(posterior.mean + steps[steps.any(axis=1)])


def _is_linear(
    response: Response, runs: Mapping[str, Array], probes: Array, posterior: Posterior
) -> bool:
    for name, mean in response.mean.items():
        stands = np.isfinite(mean)
        if np.isfinite(runs[name][~stands]).any():
            return False
        linear = mean[..., None] + response.slopes[name] @ (probes - posterior.mean).T
        error = np.where(stands, np.abs(runs[name] - linear).max(axis=-1), 0.0)
        half = np.where(stands, posterior.reach * posterior.spread(response.slopes[name]), 0.0)
        allowed = TOLERATED_CURVE * half.max(axis=-1, keepdims=True)
        share = NEGLIGIBLE_IF_STAGED if mean.ndim == 2 else NEGLIGIBLE
        floor = share * np.abs(mean[stands]).max(initial=0.0)
        if not np.all(error <= np.maximum(allowed, floor)):
            return False
    return True


def quantiles(samples: Array) -> tuple[Array, Array]:
    """Weibull's positions make a band from few samples hold the stated share on average."""
    lost = np.isnan(samples)
    filled = np.where(lost, np.fmax.reduce(samples, axis=-1, keepdims=True), samples)
    low, high = np.quantile(filled, [TAIL, 1 - TAIL], axis=-1, method="weibull")
    unbounded = lost.mean(axis=-1) > TAIL
    return np.where(unbounded, np.nan, low), np.where(unbounded, np.nan, high)
