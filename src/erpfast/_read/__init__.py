"""From a file to a run: a continuous recording with its events, or epochs."""
