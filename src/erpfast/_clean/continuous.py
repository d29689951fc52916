"""Load a continuous recording and filter it, one unbroken stretch at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import mne
import numpy as np

from .._core.flags import warn
from .._core.types import Array, Band
from .._read.runs import Continuous

BRAIN_POTENTIALS = ("eeg", "seeg", "ecog", "dbs")
BRAIN_TYPES = (*BRAIN_POTENTIALS, "mag", "grad")
ABSENT = -1  # in place of a row of the file, for a channel that is added as zeros
_PIECE = 1 << 15  # samples read at once
_HAMMING_CYCLES = 3.3  # MNE's default filter lasts this long, over its transition's width in Hz
_LONGEST_FILTER = 1 << 26  # samples
_LARGEST_POTENTIAL = 1e-3  # volts, peak to peak: more comes from the electrodes, not the brain


@dataclass(frozen=True)
class Signal:
    """A run in memory. Breaks, and bad stretches that hold no signal, divide it into stretches."""

    run: Continuous
    data: Array  # (channels, times), in SI units
    sfreq: float
    starts: Array  # each stretch's first sample in the file
    offsets: Array  # each stretch's first sample in data, and then the end
    is_gap: Array  # which stretches hold no signal

    @property
    def stretches(self) -> list[Array]:
        """Views of those that hold signal."""
        bounds = zip(pairwise(self.offsets.tolist()), self.is_gap, strict=True)
        return [self.data[:, start:stop] for (start, stop), is_gap in bounds if not is_gap]

    def positions(self, samples: Array) -> Array:
        """Where these samples of the file lie in data. After resampling, between samples."""
        stretch = np.maximum(np.searchsorted(self.starts, samples, "right") - 1, 0)
        ratio = self.sfreq / self.run.info["sfreq"]
        return self.offsets[stretch] + (samples - self.starts[stretch]) * ratio


def load_signal(run: Continuous, rows: Array) -> Signal:
    """Load these channels of the file."""
    starts, is_gap = _find_stretches(run)
    data = np.empty((len(rows), run.n_times))
    scales = np.where(rows == ABSENT, 0, run.scales[rows])[:, None]
    for start, stop in _pieces(0, run.n_times):
        np.multiply(run.read(start, stop)[rows], scales, out=data[:, start:stop])
    data[rows == ABSENT] = 0
    return Signal(run, data, run.info["sfreq"], starts, np.r_[starts, run.n_times], is_gap)


def filter_signal(signal: Signal, band: Band, rows: Array) -> None:
    """Apply MNE's default filter to these channels, in place."""
    if not any(band) or not len(rows):
        return
    stretches = signal.stretches
    _check_filter(band, signal.sfreq, max((part.shape[1] for part in stretches), default=0))
    for stretch in stretches:
        band_pass(stretch, signal.sfreq, band, rows)


def band_pass(data: Array, sfreq: float, band: Band, rows: Array) -> None:
    values = data[rows]
    is_missing = ~np.isfinite(values)
    for row in np.flatnonzero(is_missing.any(axis=1)):
        known, lost = np.flatnonzero(~is_missing[row]), np.flatnonzero(is_missing[row])
        values[row, lost] = np.interp(lost, known, values[row, known]) if len(known) else 0
    data[rows] = np.where(is_missing, np.nan, mne.filter.filter_data(values, sfreq, *band))


def _check_filter(band: Band, sfreq: float, longest_stretch: int) -> None:
    if max(edge or 0 for edge in band) >= sfreq / 2:
        raise ValueError(
            f"the band {band} must lie under half its sampling rate, {sfreq / 2:g} Hz."
        )
    if (low := band[0]) is None:
        return
    seconds = _HAMMING_CYCLES / min(max(low / 4, 2), low)  # MNE's rule for the transition
    if seconds * sfreq > _LONGEST_FILTER:
        raise ValueError(
            f"the band's low edge of {low:g} Hz is too low to filter. Give 0 for none."
        )
    if seconds * sfreq > longest_stretch:
        warn(
            "the filter is longer than the data",
            f"a filter from {low:g} Hz lasts {seconds:.3g} s, longer than its longest unbroken "
            f"stretch of {longest_stretch / sfreq:.3g} s, and so may distort it. Raise the band's "
            "low edge.",
        )


def _pieces(start: int, stop: int) -> Iterator[tuple[int, int]]:
    return pairwise([*range(start, stop, _PIECE), stop])


def _find_stretches(run: Continuous) -> tuple[Array, Array]:
    """Each stretch's first sample, and whether it is a gap.

    Bad stretches that do hold signal, such as blinks, do less harm than a filter's edges would.
    """
    spans = np.round([run.bad.positions, run.bad.positions + run.bad.lengths]).clip(0, run.n_times)
    gaps = [(start, stop) for start, stop in spans.astype(int).T if _is_gap(run, start, stop)]
    gap_starts, gap_stops = np.sort(np.array(gaps, int).reshape(-1, 2).T)
    starts = np.unique(np.r_[0, run.breaks, gap_starts, gap_stops]).astype(int)
    starts = starts[starts < run.n_times]
    n_begun, n_ended = (
        np.searchsorted(edges, starts, "right") for edges in (gap_starts, gap_stops)
    )
    return starts, n_begun > n_ended


def _is_gap(run: Continuous, start: int, stop: int) -> bool:
    """Whether the good brain channels hold NaN, a flat line or a vast swing here."""
    types = np.array(run.info.get_channel_types())
    rows = np.flatnonzero(
        np.isin(types, BRAIN_TYPES) & ~np.isin(run.info.ch_names, run.info["bads"])
    )
    if stop - start < 2 or not len(rows):
        return False

    def extremes(first: int, last: int) -> Array:
        pieces = (run.read(*piece)[rows] for piece in _pieces(first, last))
        found = np.hstack([np.c_[piece.min(axis=1), piece.max(axis=1)] for piece in pieces])
        return found * run.scales[rows, None]

    inside = extremes(start, stop)
    if not np.isfinite(inside).all() or not np.ptp(inside, axis=1).any():
        return True
    before, after = max(0, start - 1), min(stop, run.n_times - 1)
    with_edges = np.hstack([inside, extremes(before, before + 1), extremes(after, after + 1)])
    swings = np.ptp(with_edges[np.isin(types[rows], BRAIN_POTENTIALS)], axis=1)
    return bool((swings > _LARGEST_POTENTIAL).any())
