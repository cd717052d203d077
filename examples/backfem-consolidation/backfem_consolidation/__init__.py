"""An example plug-in for backfem."""
