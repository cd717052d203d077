"""A forward model written in Python, in the case folder."""

from backfem.models.python.settings import PythonSettings

__all__ = ["PythonSettings"]
