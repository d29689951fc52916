"""A simulated raw EEG recording, with the faults that real ones have."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np

from .._core.labels import bare_name
from .._core.types import Array
from .._mne.montage import montage_positions
from ..simulate import noise

_FRONT = "Fp1 Fp2 AF3 AF4 F7 F3 Fz F4 F8 FC5 FC1 FC2 FC6 T7 C3 Cz C4 T8"
_BACK = "CP5 CP1 CP2 CP6 P7 P3 Pz P4 P8 PO3 PO4 O1 Oz O2"
CAP = (*_FRONT.split(), *_BACK.split())
_N_SOURCES = 24
_SOURCE_WIDTH, _BLINK_WIDTH = 0.05, 0.045  # metres over the scalp
_SOURCE_SIZE, _SENSOR_NOISE, _BAD_NOISE, _BLINK_SIZE = 5e-6, 1e-6, 60e-6, 250e-6  # volts
_BLINK_SECONDS = 0.35
_BELOW_FPZ = np.array([0, 0, -0.03])  # metres, to between the eyes


def scalp_map(site: str, width: float = _SOURCE_WIDTH, shift: Array | float = 0.0) -> Array:
    """A bell over the cap's channels, which is 1 at the site."""
    standard = montage_positions(None)
    offsets = np.array([standard[bare_name(name)] for name in CAP]) - standard[bare_name(site)]
    return np.exp(-np.square(offsets - shift).sum(axis=1) / (2 * width**2))


def simulate_raw(
    rng: np.random.Generator,
    seconds: float,
    events: Sequence[tuple[float, str]],
    responses: Mapping[str, Array],
    *,
    sfreq: float = 250.0,
    n_blinks: int = 0,
    bad_channel: str | None = None,
) -> mne.io.RawArray:
    """An event is an onset and a name. It adds that name's (channels, times), in volts."""
    n_times = round(seconds * sfreq)
    sites = rng.choice(CAP, _N_SOURCES, replace=False)
    sources = noise((_N_SOURCES, n_times), sfreq, random_state=rng)
    data = _SOURCE_SIZE * np.transpose([scalp_map(site) for site in sites]) @ sources
    data += _SENSOR_NOISE * rng.standard_normal(data.shape)
    for onset, name in events:
        start, response = round(onset * sfreq), responses[name]
        data[:, start : start + response.shape[1]] += response

    course = np.hanning(round(_BLINK_SECONDS * sfreq)) ** 2
    blink = _BLINK_SIZE * np.outer(scalp_map("Fpz", _BLINK_WIDTH, _BELOW_FPZ), course)
    for start in rng.integers(n_times - len(course), size=n_blinks):
        data[:, start : start + len(course)] += rng.uniform(0.8, 1.4) * blink
    if bad_channel is not None:
        data[CAP.index(bad_channel)] += _BAD_NOISE * noise((n_times,), sfreq, random_state=rng)

    raw = mne.io.RawArray(data, mne.create_info(list(CAP), sfreq, "eeg"), verbose="error")
    onsets, names = [onset for onset, _ in events], [name for _, name in events]
    return raw.set_annotations(mne.Annotations(onsets, 0, names))
