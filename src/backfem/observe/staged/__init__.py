"""Surveys, set against the stages of the works."""
