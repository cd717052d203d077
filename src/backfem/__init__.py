"""Finite-element inverse analysis of ground and buildings."""
