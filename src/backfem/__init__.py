"""Finite-element inverse analysis of ground and buildings.

The names here, and `backfem.testing.check_model`, are the whole public API. They are imported
on first use, so that the command line starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from backfem.api.case import Case
    from backfem.api.functions import estimate, run, simulate
    from backfem.api.result import Result, load
    from backfem.case.live.tracker import track
    from backfem.core.data.parameters import Parameter
    from backfem.core.errors import AnalysisError, Collapse, InputError, ModelFailure
    from backfem.core.protocols.kinds import ModelSettings, Quantity, Setup
    from backfem.core.protocols.problem import Estimate, History, Problem
    from backfem.core.settings import Settings
    from backfem.execution.runner import Runner
    from backfem.fem.laws.law import LawSettings, Material
    from backfem.inference.estimator import EstimatorSettings
    from backfem.io.reader import Reader

__all__ = [
    "AnalysisError",
    "Case",
    "Collapse",
    "Estimate",
    "EstimatorSettings",
    "History",
    "InputError",
    "LawSettings",
    "Material",
    "ModelFailure",
    "ModelSettings",
    "Parameter",
    "Problem",
    "Quantity",
    "Reader",
    "Result",
    "Runner",
    "Settings",
    "Setup",
    "estimate",
    "load",
    "run",
    "simulate",
    "track",
]

_HOMES = {
    "api.case": ("Case",),
    "api.functions": ("estimate", "run", "simulate"),
    "api.result": ("Result", "load"),
    "case.live.tracker": ("track",),
    "core.errors": ("AnalysisError", "Collapse", "InputError", "ModelFailure"),
    "core.protocols.kinds": ("ModelSettings", "Quantity", "Setup"),
    "core.data.parameters": ("Parameter",),
    "core.protocols.problem": ("Estimate", "History", "Problem"),
    "core.settings": ("Settings",),
    "execution.runner": ("Runner",),
    "fem.laws.law": ("LawSettings", "Material"),
    "inference.estimator": ("EstimatorSettings",),
    "io.reader": ("Reader",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"backfem.{module}"), name)
    if name == "testing":
        return import_module("backfem.testing")
    if name == "__version__":
        return import_module("importlib.metadata").version("backfem")
    raise AttributeError(f"module 'backfem' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
