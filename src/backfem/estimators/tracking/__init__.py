"""Estimators that follow a structure from sample to sample."""
