"""Finite-element ground models, assembled by scikit-fem."""
