"""Scores, resampling, intervals and tests, on plain arrays."""
