"""Names for the plain data that pass between layers."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.floating[Any]]
Indices: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

Values: TypeAlias = Mapping[str, float]
"""Parameter values by name, in the model's units."""

Prediction: TypeAlias = Mapping[str, Array]
"""Readings by sensor name. The first axis counts steps: stages, samples or rows."""
