"""An outside program as a forward model."""

from backfem.models.command.settings import CommandSettings

__all__ = ["CommandSettings"]
