"""Do a study's time and memory grow no faster than the job?

A simulated raw study, with blinks and a bad channel, grows tenfold in one way at a time.
"""

import os
import tempfile
from itertools import product
from pathlib import Path

import mne
import numpy as np
import tomli_w
from scipy.signal import lfilter
from study import cost
from tables import markdown_table, processor, write_section

USUAL = {"seconds": 200, "rate": 500, "channels": 32, "people": 4, "cells": 4}
CHANNELS = ["Fp1", "Fp2", "Pz"]


def simulate_person(seconds, rate, channels, cells):
    rng, cap = np.random.default_rng(0), mne.channels.make_standard_montage("standard_1005")
    others = [name for name in cap.ch_names[3:-8] if name not in CHANNELS]
    names = [*CHANNELS, *rng.permutation(others)[: channels - len(CHANNELS)].tolist()]
    places = np.array([cap.get_positions()["ch_pos"][name] for name in names])

    def near(place):
        return np.exp(-np.square(places - place).sum(axis=1) / (2 * 0.05**2)).astype("f4")

    n_times = seconds * rate
    sources = (
        lfilter([1], [1, 20 / rate - 1], rng.laplace(size=(20, n_times))) * (500 / rate) ** 0.5
    )
    data = np.transpose([near(place) for place in places[-20:]]) @ sources.astype("f4")
    data += rng.standard_normal(data.shape, "f4")
    data[-1] += 60 * lfilter([0.3], [1, -0.95], rng.standard_normal(n_times))
    blink = np.outer(300 * near([0, 0.11, -0.02]), np.hanning(0.3 * rate))
    for start in rng.integers(n_times - rate, size=seconds // 4):
        data[:, start : start + blink.shape[1]] += blink
    onsets = np.arange(2, seconds - 2, 1.0)
    events = mne.Annotations(onsets, 0, [f"c{index % cells}" for index in range(len(onsets))])
    raw = mne.io.RawArray(1e-6 * data, mne.create_info(names, rate, "eeg"))
    return raw.set_annotations(events)


def write_study(folder, people, **size):
    simulate_person(**size).save(folder / "0_raw.fif")
    for person in range(1, people):
        os.link(folder / "0_raw.fif", folder / f"{person}_raw.fif")
    shape = (2, 2) if size["cells"] == 4 else (2, 2, 2, 5)
    cells = list(product(*map(range, shape)))
    factors = {
        f"f{axis}": {
            f"l{level}": [f"c{index}" for index, cell in enumerate(cells) if cell[axis] == level]
            for level in range(n_levels)
        }
        for axis, n_levels in enumerate(shape)
    }
    plan = {
        "data": {"files": "{subject}_raw.fif"},
        "epochs": {"window": [-0.2, 0.8], "band": [0.1, 30], "reference": "average"},
        "factors": factors,
        "measures": {"P3": {"window": [0.3, 0.5], "channels": "Pz"}},
    }
    (folder / "study.toml").write_text(tomli_w.dumps(plan))


def measure(size):
    with tempfile.TemporaryDirectory() as name:
        write_study(Path(name), **size)
        return np.array(
            cost("-m", "erpfast", "run", f"{name}/study.toml", "-o", f"{name}/out", "--no-report")
        )


def main():
    mne.set_log_level("ERROR")
    usual = min((measure(USUAL) for _ in range(2)), key=lambda costs: costs[0])
    rows = [
        [f"{10 * n:,} {what}", *measure(USUAL | {what: 10 * n}) / usual]
        for what, n in USUAL.items()
    ]
    write_section(
        "Studies: ten times as large",
        f"From `python bench/stress.py`, on {processor()}. The usual study has 4 people with 200 s "
        "of 32 channels at 500 Hz, and a 2 × 2 design. It is cleaned, with errors and no report, "
        f"and takes {usual[0]:.1f} s and {usual[1]:.0f} MB, start-up included. The 40 cells are of "
        "four factors.\n\n" + markdown_table(["With", "Times the time", "Times the memory"], rows),
    )


if __name__ == "__main__":
    main()
