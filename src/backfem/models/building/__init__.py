"""Lumped-mass buildings."""
