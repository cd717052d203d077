"""A section that is dug, filled and loaded in stages, as works for the ground engine."""
