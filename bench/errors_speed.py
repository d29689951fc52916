"""What errors cost: `measure` with 1,000 bootstraps, beside one average of the same Epochs.

The Epochs are average-referenced, so that three channels depend on all 64. It exits with 1 if a
ratio is over its limit.
"""

import argparse
import sys
import time
from functools import partial

import mne
import numpy as np
from cases import eeg
from tables import print_table

import erpfast

SHAPE = (200, 64, 256)
WINDOW = (0.3, 0.5)
PICKS = [30, 31, 32]


def referenced_epochs():
    n_trials, n_channels, _ = SHAPE
    trial = np.arange(n_trials)
    events = np.c_[300 * trial, 0 * trial, trial % 2 + 1]
    info = mne.create_info(n_channels, 256, "eeg")
    epochs = mne.EpochsArray(eeg(SHAPE), info, events, -0.2, {"a": 1, "b": 2}, baseline=(None, 0))
    return epochs.set_eeg_reference()


def best_times(functions, repeats):
    """The functions take turns, so that a busy moment does not fall on one of them alone."""
    times = np.empty((repeats, len(functions)))
    for turn, index in np.ndindex(times.shape):
        start = time.perf_counter()
        functions[index]()
        times[turn, index] = time.perf_counter() - start
    return times.min(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=30)
    repeats = parser.parse_args().repeats
    mne.set_log_level("ERROR")
    epochs = referenced_epochs()
    peers = {
        "tl": ("epochs.average()", epochs.average, 5),
        "adaptive": (
            "average, adaptive",
            partial(erpfast.average, epochs, "adaptive", by="event"),
            4,
        ),
    }
    measure = partial(erpfast.measure, epochs, WINDOW, picks=PICKS, contrast=("a", "b"))
    rows = []
    for method, (name, peer, limit) in peers.items():
        for score in ("mean_amplitude", "area_latency"):
            ours, theirs = best_times([partial(measure, method=method, score=score), peer], repeats)
            rows.append([method, score, 1e3 * ours, name, 1e3 * theirs, ours / theirs, limit])
    print_table(["Method", "Score", "ms", "Beside", "ms", "Ratio", "Limit"], rows)
    return int(any(ratio > limit for *_, ratio, limit in rows))


if __name__ == "__main__":
    sys.exit(main())
