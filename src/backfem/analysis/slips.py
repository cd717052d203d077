"""Slips of unit and sign that ruin a back-analysis."""

from collections.abc import Mapping

from backfem.core.observations import Dataset
from backfem.core.settings import Number
from backfem.core.types import Prediction


def reading_slips(data: Dataset, at_guess: Prediction) -> list[str]:
    return []


def modulus_slips(numbers: Mapping[str, Number]) -> list[str]:
    return []
