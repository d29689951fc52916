"""Real noise, with and without planted responses, for bench/running.py."""

from functools import cached_property, partial
from typing import NamedTuple

import mne
import numpy as np

BRAINSTEM_WINDOW = (0.001, 0.010)
WITH_PULSE = (8, 9)  # the resting recordings whose pulse is near twice the stimulus interval


class Case(NamedTuple):
    sweeps: np.ndarray
    times: np.ndarray
    window: tuple

    @property
    def inside(self):
        return slice(*np.searchsorted(self.times, self.window))

    def first(self, n_sweeps):
        return self._replace(sweeps=self.sweeps[:n_sweeps])


def as_epochs(sweeps, times):
    info = mne.create_info(1, (len(times) - 1) / (times[-1] - times[0]), "eeg")
    return mne.EpochsArray(sweeps, info, tmin=times[0])


class Recordings:
    def __init__(self, folder):
        self.folder, self.rng = folder, np.random.default_rng(1)
        file = np.load(folder / "sweeps" / "abr_levels_4khz.npz")
        self.brainstem, self.levels = file["data"].astype(float), file["level"]
        self.brainstem_times = file["times"]
        self.inaudible = self.brainstem[self.levels <= 10]
        file = np.load(folder / "sweeps" / "rest_no_stimulus.npz")
        self.rest, self.rest_times = (
            file["data"].astype(float).reshape(15, 200, 1, -1),
            file["times"],
        )
        self.without_pulse = np.delete(self.rest, WITH_PULSE, axis=0)

    @cached_property
    def continuous(self):
        """Single channels at 160 Hz."""
        files = sorted((self.folder / "studies" / "physionet_raw").glob("*/*.edf"))
        raws = (mne.io.read_raw_edf(file, preload=True) for file in files)
        chosen = (raw.pick(raw.ch_names[::5]) for raw in raws if raw.info["sfreq"] == 160)
        return [channel for raw in chosen for channel in raw.filter(1, 40).get_data()]

    def without_response(self):
        """Functions that draw a case, with the sweeps in their order of recording."""
        rest = partial(self._stretch, self.rest_times, (120, 200), (0, 0.1), (0.3, 0.48))
        brainstem = partial(
            self._stretch, self.brainstem_times, (200, 500), (0, 2e-3), (8e-3, 0.01)
        )
        return {
            "Brainstem, 0 and 10 dB": partial(brainstem, np.split(self.inaudible, 2)),
            "Rest, 13 recordings": partial(rest, self.without_pulse),
            **{f"Rest with a pulse (`rest{i}`)": partial(rest, [self.rest[i]]) for i in WITH_PULSE},
            "Continuous EEG, jittered": partial(self._cut, 8),
            "Continuous EEG, at a fixed rate": partial(self._cut, 0),
        }

    def planted(self):
        """A function that draws so many sweeps of noise, a response, and the most sweeps."""
        peaks = [(-0.5, 0.075, 0.015), (1, 0.11, 0.025), (-0.6, 0.17, 0.035)]
        visual = sum(size * np.exp(-(((self.rest_times - at) / w) ** 2)) for size, at, w in peaks)
        near_threshold = 0.17 * self.brainstem[self.levels >= 80].mean(axis=(0, 1))
        return {
            "Brainstem": (self.brainstem_noise, near_threshold, 1000),
            "Visual": (self.resting_noise, 4e-6 * visual, 200),
        }

    def brainstem_noise(self, n_sweeps):
        return Case(
            self._shuffled(self.inaudible, n_sweeps), self.brainstem_times, BRAINSTEM_WINDOW
        )

    def resting_noise(self, n_sweeps):
        sweeps = self._shuffled(self.rng.choice(self.without_pulse), n_sweeps)
        return Case(sweeps, self.rest_times, (0.05, 0.3))

    def _shuffled(self, sweeps, n_sweeps):
        order = np.concatenate([self.rng.permutation(len(sweeps)) for _ in range(3)])
        return sweeps[order[:n_sweeps]] * self.rng.choice([-1, 1], (n_sweeps, 1, 1))

    def _stretch(self, times, lengths, starts, stops, recordings):
        rng, sweeps = self.rng, recordings[self.rng.integers(len(recordings))]
        length = rng.integers(*lengths, endpoint=True)
        first = rng.integers(len(sweeps) - length + 1)
        stretch = sweeps[first : first + length][:: rng.choice([-1, 1])]
        return Case(stretch, times, (rng.uniform(*starts), rng.uniform(*stops)))

    def _cut(self, jitter):
        rng, channel = self.rng, self.continuous[self.rng.integers(len(self.continuous))]
        intervals = rng.uniform(68, 88) + rng.uniform(-jitter, jitter, 200)
        onsets = rng.integers(1000) + intervals.cumsum().astype(int)
        sweeps = channel[onsets[:, None, None] + np.arange(64)]
        return Case(sweeps, np.arange(64) / 160, (0.05, 0.35))
