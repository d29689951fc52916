"""Filter a continuous recording without spreading its breaks, its gaps or its NaNs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._core.optional import require
from .._core.types import Array, Band
from .contents import Markers
from .guards import Unusable
from .units import POTENTIALS

if TYPE_CHECKING:
    import mne

_SKIPPED = "EDGE"
_HAMMING_CYCLES = 3.3  # MNE's default filter lasts this long, over its transition's width in Hz
_LONGEST_FILTER = 1 << 26  # samples
_LARGEST_POTENTIAL = 1e-3  # volts, peak to peak: more comes from the electrodes, not the body


def filter_recording(raw: mne.io.BaseRaw, band: Band, breaks: Array, bad: Markers) -> list[str]:
    """Apply MNE's default filter in place, to each stretch between breaks and gaps by itself."""
    mne = require("mne")
    sfreq = raw.info["sfreq"]
    kinds = np.array(raw.get_channel_types())
    is_filtered = np.isin(kinds, [*POTENTIALS, "mag", "grad", "ref_meg", *_data_types(raw)])
    picks = np.flatnonzero(is_filtered)
    if not len(picks):
        return ["it has no EEG or MEG channels, so the band was not applied."]

    is_gap = _find_gaps(raw, picks, bad)
    edges = np.flatnonzero(np.diff(is_gap, prepend=False, append=False))
    gap_starts, gap_stops = edges[::2], edges[1::2]
    breaks = breaks[~is_gap[breaks] & ~is_gap[breaks - 1]]
    bounds = np.unique(np.r_[0, breaks, edges, raw.n_times])
    notes = _check_length(band, sfreq, np.diff(bounds)[~is_gap[bounds[:-1]]].max())

    annotations = raw.annotations.copy()
    onsets = np.r_[breaks, gap_starts] / sfreq
    durations = np.r_[np.zeros(len(breaks)), gap_stops - gap_starts] / sfreq
    raw.set_annotations(mne.Annotations(onsets, durations, [_SKIPPED] * len(onsets)))
    missing = _bridge_missing(raw, picks, is_gap)
    raw.filter(*band, picks=picks, skip_by_annotation=[_SKIPPED])
    for row, is_missing in missing.items():
        raw[row, :] = np.where(is_missing, np.nan, raw.get_data(picks=[row]))
    if annotations.orig_time is None:  # MNE adds the time of the first sample to such onsets
        annotations.onset -= raw.first_time
    raw.set_annotations(annotations)
    return notes


def _data_types(raw: mne.io.BaseRaw) -> list[str]:
    try:
        return raw.get_channel_types(unique=True, only_data_chs=True)
    except ValueError:
        return []


def _check_length(band: Band, sfreq: float, longest_stretch: int) -> list[str]:
    low = band[0]
    if low is None:
        return []
    seconds = _HAMMING_CYCLES / min(max(low / 4, 2), low)  # MNE's rule for the transition
    if seconds * sfreq > _LONGEST_FILTER:
        raise Unusable(
            f"the band's low edge of {low:g} Hz is too low to filter. Give None for none."
        )
    if seconds * sfreq <= longest_stretch:
        return []
    return [
        f"a filter from {low:g} Hz lasts {seconds:.3g} s, longer than its longest unbroken stretch "
        f"of {longest_stretch / sfreq:.3g} s, and so may distort it. Raise the band's low edge."
    ]


def _find_gaps(raw: mne.io.BaseRaw, picks: Array, bad: Markers) -> Array:
    """The samples of those bad stretches that hold no signal: NaN, a flat line, or a vast swing.

    Other bad stretches, such as blinks, do less harm than the filter's edges would.
    """
    is_gap = np.zeros(raw.n_times, bool)
    picks = np.array([row for row in picks if raw.ch_names[row] not in raw.info["bads"]], int)
    if not len(picks):
        return is_gap
    is_potential = np.isin(raw.get_channel_types(picks), POTENTIALS)
    spans = np.round([bad.positions, bad.positions + bad.lengths]).clip(0, raw.n_times)
    for start, stop in spans.astype(int).T:
        if stop - start < 2:
            continue
        swings = np.ptp(raw.get_data(picks, start, stop), axis=1)
        is_flat = not swings.any()
        with_edges = raw.get_data(picks, max(0, start - 1), min(stop + 1, raw.n_times))
        is_vast = (np.ptp(with_edges[is_potential], axis=1) > _LARGEST_POTENTIAL).any()
        if is_flat or is_vast or not np.isfinite(swings).all():
            is_gap[start:stop] = True
    return is_gap


def _bridge_missing(raw: mne.io.BaseRaw, picks: Array, is_gap: Array) -> dict[int, Array]:
    """Draw a line across each channel's other NaNs, and return where those were."""
    missing = {}
    for row in picks.tolist():
        values = raw.get_data(picks=[row])[0]
        is_missing = ~np.isfinite(values) & ~is_gap
        if is_missing.any():
            known = np.flatnonzero(~is_missing & ~is_gap)
            lost = np.flatnonzero(is_missing)
            values[lost] = np.interp(lost, known, values[known]) if len(known) else 0
            raw[row, :] = values
            missing[row] = is_missing
    return missing
