"""The predictive distribution: the model, its unknowns and its discrepancy, given the readings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from backfem.analysis.forecast.discrepancy import discrepancy_terms, prior_about
from backfem.analysis.forecast.mixture import ScaleMixture
from backfem.analysis.forecast.surveys import (
    Survey,
    chosen_stages,
    reduced_count,
    survey_terms,
    surveys_of,
)
from backfem.analysis.forecast.terms import Part, Term, increments, summed
from backfem.analysis.forecast.tracks import Schedule, Track, Works
from backfem.analysis.response import Response
from backfem.core.data.observations import Observation
from backfem.core.data.parameters import Parameters
from backfem.core.types import Array, Mask

_MOST_TOGETHER = 130
"""The cost grows as the cube of the numbers that are learned from at once."""


@dataclass(frozen=True)
class Linearised:
    """A model's `response` at the point `free`, of which the first `stages` stand."""

    response: Response
    parameters: Parameters
    free: Array
    stages: int
    works: Works


class Predictive:
    """Draws of what each sensor's place does at each stage, given the readings `used`."""

    def __init__(
        self,
        model: Linearised,
        sensors: Sequence[Observation],
        used: Mapping[str, Mask],
        count: int,
        seed: int,
    ) -> None:
        rows, response = slice(model.stages), model.response
        masks = [used[each.name][rows] for each in sensors]
        stages = self._stages = chosen_stages(masks)
        moves = [increments(each, response.mean[each.name][rows]) for each in sensors]
        schedule = Schedule.of(model.works.advance, len(sensors[0].readings), moves, stages)
        tracks = [
            Track(
                each,
                response.mean[each.name][rows],
                response.slopes[each.name][rows],
                mask,
                model.works.fronts.get(each.name),
                schedule,
            )
            for each, mask in zip(sensors, masks, strict=True)
        ]
        self._tracks = {each.name: each for each in tracks}
        # Beside a discrepancy the unknowns are fitted anew, from their prior.
        factor, centre = prior_about(model.parameters, model.free)
        slopes = {name: each.slopes @ factor for name, each in self._tracks.items()}
        self._terms = [
            Term(slopes, [Part(np.ones(model.stages), mean=centre)], total=True),
            *discrepancy_terms(tracks, model.parameters, model.free, model.works),
            *(term for each in tracks for term in survey_terms(each)),
        ]
        self._surveys = [survey for each in tracks for survey in surveys_of(each, stages)]
        self._generator = np.random.default_rng(seed)
        self._mixture = _mixture(self._terms, self._surveys)
        weights = self._mixture.draws(count, self._generator)
        self._weights = np.split(weights, np.cumsum([each.size for each in self._terms]))[:-1]
        self.unknowns: Array = model.free + (factor @ self._weights[0]).T
        """Each draw's free coordinates: (draws, unknowns)."""

    @property
    def log_odds_of_model_error(self) -> float:
        """The log Bayes factor against a right model, read with the errors of a probe alone."""
        right = [self._terms[0], *(each for each in self._terms if each.noise)]
        return self._mixture.log_evidence - _mixture(right, self._surveys).log_evidence

    def structure(self, name: str) -> Array:
        """What the structure does, in the model's units: (stages, places, draws)."""
        track = self._tracks[name]
        steps = summed(track.sensor, self._effect(name, total=False))
        found = track.mean[..., None] + steps + self._effect(name, total=True)
        # A survey that was too old to be learned from still says where the structure was.
        # A strut that is removed or slack is expected at zero, whatever it carried before.
        old = track.used & ~np.isin(np.arange(len(found)), self._stages)[:, None] | track.idle
        found[old] += (track.expected[old] - found[old].mean(axis=-1))[:, None]
        return found * track.present[..., None]

    def readings(self, name: str) -> Array:
        """What a survey reads: the structure, with the sensor's noise."""
        track, found = self._tracks[name], self.structure(name)
        levels = [each.white for each in self._surveys if each.track is track]
        white = np.median(levels) if levels else track.sensor.std or 0.0
        found += white * self._generator.standard_normal(found.shape)
        return found + self._effect(name, total=True, noise=True)

    def _effect(self, name: str, total: bool, noise: bool = False) -> Array:
        found = np.zeros((*self._tracks[name].mean.shape, len(self.unknowns)))
        for term, weights in zip(self._terms, self._weights, strict=True):
            if name in term.shapes and (term.total, term.noise) == (total, noise):
                found += term.effect(name, weights)
        return found


def groups(sensors: Sequence[Observation], used: Mapping[str, Mask]) -> list[list[Observation]]:
    """Sensors to be forecast together: with the best-read curve, as many as can be afforded.

    Those with the fewest readings have most need of it. The rest have enough to stand alone.
    """
    sizes = {each.name: reduced_count(each, used[each.name]) for each in sensors}
    lead = max(sensors, key=lambda each: (not each.sensor.labels, used[each.name].sum()))
    others = sorted((name for name in sizes if name != lead.name), key=sizes.__getitem__)
    totals = sizes[lead.name] + np.cumsum([sizes[name] for name in others])
    alone = {
        n for n, total in zip(others, totals, strict=True) if sizes[n] and total > _MOST_TOGETHER
    }
    together = [each for each in sensors if each.name not in alone]
    return [together, *([each] for each in sensors if each.name in alone)]


def _mixture(terms: Sequence[Term], surveys: Sequence[Survey]) -> ScaleMixture:
    """The terms' weights, then one weight of white noise for each reading."""
    groups = [(part, term.width) for term in terms for part in term.parts]
    groups += [(Part(np.empty(0), 1.0, each.factors), len(each.residuals)) for each in surveys]
    widths = [width for _, width in groups]
    factors = list(dict.fromkeys(key for part, _ in groups for key in part.factors))
    loadings = [[part.factors.get(key, 0.0) for key in factors] for part, _ in groups]
    rows = [
        np.hstack([term.design(each.track.sensor, each.stage, each.projection) for term in terms])
        / each.white
        for each in surveys
    ]
    design = np.vstack([np.empty((0, sum(term.size for term in terms))), *rows])
    return ScaleMixture(
        np.hstack([design, np.eye(len(design))]),
        np.concatenate([[], *(each.residuals / each.white for each in surveys)]),
        np.repeat([part.median for part, _ in groups], widths),
        np.concatenate([np.broadcast_to(part.mean, width) for part, width in groups]),
        np.repeat(loadings, widths, axis=0),
    )
