"""The commands that are not one analysis of one case."""
