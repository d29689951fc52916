"""Load a continuous recording and filter it, one unbroken stretch at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from .._core.flags import warn
from .._core.types import Array, Band
from .._read.guards import MAX_VALUES
from .._read.runs import Continuous
from .filtering import band_pass, high_pass_seconds
from .resampling import kept_bandwidth, n_resampled, resample
from .sinc import WIDEST_BAND
from .stretches import Stretches

BRAIN_POTENTIALS = ("eeg", "seeg", "ecog", "dbs")
BRAIN_TYPES = (*BRAIN_POTENTIALS, "mag", "grad")
ABSENT = -1  # in place of a row of the file, for a channel that is added as zeros
_PIECE = 1 << 15  # samples read at once
_DEFAULT_HIGH_PASS = 0.1  # Hz. A higher one distorts slow components (Tanner et al., 2015).
_CYCLES_PER_EPOCH = (
    0.15  # of the high-pass edge, at most, so that long epochs keep their slow waves
)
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
    bandwidth: float = WIDEST_BAND  # the share of sfreq that holds signal, once it is filtered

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

    def as_stretches(self) -> Stretches:
        """The same data, not copied, for the repairs."""
        bounds = np.c_[self.offsets[:-1], self.offsets[1:]][~self.is_gap]
        wanted = self.run.is_wanted
        names = self.run.events["event"].to_numpy(str)[wanted]
        return Stretches(self.data, bounds, self.positions(self.run.samples[wanted]), names)


def default_band(epoch_seconds: float = 1.0) -> Band:
    return min(_DEFAULT_HIGH_PASS, _CYCLES_PER_EPOCH / epoch_seconds), None


def load_signal(
    run: Continuous, rows: Array, *, rate: float | None = None, low_pass: float | None = None
) -> Signal:
    """Load these channels of the file: as float64, or at a new ``rate`` as float32.

    ``low_pass`` is the edge of the filter that will follow. What that removes may be aliased.
    """
    starts, is_gap = _find_stretches(run)
    sfreq, bounds = run.info["sfreq"], np.r_[starts, run.n_times]
    scales = np.where(rows == ABSENT, 0, run.scales[rows]).astype(float)
    # A slice costs no copy, and most studies use a file's first channels in their order.
    in_order = np.where(rows == ABSENT, np.arange(len(rows)), rows)
    is_leading = len(rows) <= run.info["nchan"] and (in_order == np.arange(len(rows))).all()
    picks = slice(len(rows)) if is_leading else rows

    def read(start: int, stop: int) -> Array:
        return run.read(start, stop)[picks]

    if rate is None or math.isclose(rate, sfreq, rel_tol=1e-6):  # FIF files round the rate
        signal = Signal(run, np.empty((len(rows), run.n_times)), sfreq, starts, bounds, is_gap)
        for start, stop in _pieces(0, run.n_times):
            np.multiply(read(start, stop), scales[:, None], out=signal.data[:, start:stop])
    else:
        offsets = np.cumsum([0, *(n_resampled(n, sfreq, rate) for n in np.diff(bounds))])
        if (n_values := len(rows) * offsets[-1]) > MAX_VALUES:
            raise ValueError(
                f"at a rate of {rate:g} Hz it would hold {n_values:,} values, over the limit of "
                f"{MAX_VALUES:,}. Give a lower rate."
            )
        data = np.empty((len(rows), offsets[-1]), np.float32)
        kept = kept_bandwidth(min(sfreq, rate), low_pass)
        for (start, stop), (first, last) in zip(pairwise(bounds), pairwise(offsets), strict=True):
            resample(read, int(start), int(stop), sfreq / rate, kept, scales, data[:, first:last])
        signal = Signal(run, data, rate, starts, offsets, is_gap, kept_bandwidth(rate, low_pass))
    signal.data[rows == ABSENT] = 0
    return signal


def filter_signal(signal: Signal, band: Band, rows: Array) -> None:
    """Apply MNE's default filter to these channels, in place."""
    if not any(band) or not len(rows):
        return
    stretches = signal.stretches
    _check_filter(band, signal.sfreq, max((part.shape[1] for part in stretches), default=0))
    for stretch in stretches:
        band_pass(stretch, signal.sfreq, band, rows)


def _check_filter(band: Band, sfreq: float, longest_stretch: int) -> None:
    if max(edge or 0 for edge in band) >= sfreq / 2:
        raise ValueError(
            f"the band {band} must lie under half its sampling rate, {sfreq / 2:g} Hz."
        )
    if not (low := band[0]):
        return
    seconds = high_pass_seconds(low, sfreq)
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
