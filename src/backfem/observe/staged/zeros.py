"""Surveys whose zero is not the model's: an instrument that was replaced, and a toe that moves."""

import datetime
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from backfem.core.diagnostics import Diagnostic, Severity
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings
from backfem.io.surveys.places import Place
from backfem.observe.staged.states import Dated

_NEAR = 1.0
"""A profile may stop this far (m) short of the surveyed point: two lengths of a probe."""


def spliced(
    surveys: Sequence[Dated], rezeroed: Sequence[datetime.date], model: ModelSettings
) -> tuple[list[Dated], list[Diagnostic]]:
    """Readings that start again from zero on these days go on from the last before each."""
    found, doubts = list(surveys), []
    if rezeroed and any(each.date is None for each in found):
        mend = "Head each survey with its date, or give each stage its `date`."
        raise InputError("a survey has no date, so its zero is not known", mend)
    for day, until in pairwise([*sorted(set(rezeroed)), datetime.date.max]):
        before = sorted(
            (each.date, n) for n, each in enumerate(found) if each.date and each.date < day
        )
        if not before:
            mend = "For an instrument that was first zeroed after the works began, give `baseline`."
            raise InputError(f"no survey comes before {day}, when it was zeroed again", mend)
        anew = [n for n, each in enumerate(found) if each.date and day <= each.date < until]
        wanted = np.isfinite([found[n].values for n in anew]).any(axis=0)
        last, offset = before[-1][0], found[before[-1][1]].values
        # A place that the last survey missed goes on from its own last reading.
        for date, number in reversed(before):
            values = found[number].values
            if (filled := np.isnan(offset) & np.isfinite(values) & wanted).any():
                last, offset = date, np.where(filled, values, offset)
        if (np.isnan(offset) & wanted).any():
            mend = "Give the later surveys a sensor with its own `baseline`."
            raise InputError(f"a place is first read after {day}, so its zero is not known", mend)
        for number in anew:
            found[number] = replace(found[number], values=found[number].values + offset)
        state = model.stage_on(last)
        severity: Severity = "note" if state and state == model.stage_on(day) else "doubt"
        words = f"it goes on from the survey of {last}, so any movement from then to {day} is lost"
        if severity == "doubt":
            words += (
                ". If the works moved on, give the later surveys a sensor with its own `baseline`"
            )
        doubts.append(Diagnostic("rezeroed", words, severity))
    return found, doubts


def tied(
    surveys: Sequence[Dated],
    places: Sequence[Place],
    head: Sequence[Dated],
    head_places: Sequence[Place],
    key: str,
) -> list[Dated]:
    """Each profile, shifted so that it agrees with a point that was surveyed from outside."""
    where = f"{key}.head"
    if len(head_places) != 1 or isinstance(head_places[0], str) or not head:
        mend = "Name a sensor with a `file` that reads the wall's deflection at one depth."
        raise InputError("this is not a surveyed point of the wall", mend, where=where)
    depths, found = np.array(places, dtype=float)[:, 0], []
    order, depth = np.argsort(depths), head_places[0][0]
    known = sorted((each.date.toordinal(), each.values[0]) for each in head if each.date)
    named = {each.stage: each.values[0] for each in head if each.stage}
    for each in surveys:
        if each.stage in named:
            moved = named[each.stage]
        elif each.date and known and known[0][0] <= each.date.toordinal() <= known[-1][0]:
            moved = np.interp(each.date.toordinal(), *np.transpose(known))
        else:
            mend = "Survey the head with the inclinometer, or before and after it."
            raise InputError(f'the head\'s place is not known for "{each.name}"', mend, where=where)
        read, own = order[np.isfinite(each.values[order])], 0.0
        if len(read):
            if not depths[read[0]] - _NEAR <= depth <= depths[read[-1]] + _NEAR:
                cause = (
                    f'"{each.name}" has no reading within {_NEAR:g} m of the head, at {depth:g} m'
                )
                raise InputError(cause, "Survey a point that the profile reaches.", where=where)
            own = float(np.interp(depth, depths[read], each.values[read]))
        found.append(replace(each, values=each.values + (moved - own)))
    return found
