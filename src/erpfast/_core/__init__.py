"""Checks, threads, and the values that pass between the steps. Nothing here needs MNE."""
