"""Averages reduce trials to one waveform."""
