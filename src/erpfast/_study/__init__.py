"""Whole jobs on arrays and MNE Epochs, composed from averages and denoisers."""
