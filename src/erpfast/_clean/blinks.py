"""Find blinks: brief, large deflections at the eyes that fall off steeply over the scalp."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.types import Array
from .eye_channels import EyeChannels, EyeSignal
from .stretches import Stretches

FEWEST_BLINKS = 5  # to learn their pattern from
_RATE = 100.0  # Hz, at which the eye signal is searched
_PEAK, _FLANK, _APART = 0.06, 0.2, 0.3  # seconds: a peak's width, from it to its sides, to the next
_SMALLEST = 50e-6  # volts
_STANDS_OUT = 4.0  # standard deviations of the eye signal between blinks
_QUARTILE_OF_NORMAL = 0.3186  # of its absolute values, which many blinks do not raise
_RETURNS = 0.25  # a blink falls by this share of its height on each side, unlike a step
_AT_RING, _AT_POLES = 0.65, 0.2  # shares of its height: at most, and at least
_SURELY_OCULAR = 100e-6  # volts. No response of the frontal poles is larger.
_UNIFORM = (0.5, 1.25)  # the quartiles of a map over the scalp, as shares of its height
_STEADY = 0.15  # a response's height varies by less than this share of it, unlike a jump's
_LOCKED_SHARE, _LOCKED_JITTER = 0.6, 0.04  # of an event's trials, and seconds about one latency


class Blinks(NamedTuple):
    signal: EyeSignal
    peaks: list[Array]  # samples, for each run
    maps: Array  # (blinks, channels): each one's height on every row of the data
    are_jumps: Array  # which are vast on all channels alike, and so lie in the reference


def find_blinks(runs: Sequence[Stretches], channels: EyeChannels, sfreq: float) -> Blinks | None:
    """In whichever eye signal shows them best. None if no channel sees the eyes."""
    found = [_search(runs, signal, channels, sfreq) for signal in channels.vertical]
    return max(found, key=lambda pair: pair[1])[0] if found else None


def looks_ocular(maps: Array, heights: Array, channels: EyeChannels) -> Array:
    """Whether each map falls off from the eyes more steeply than a frontal response does."""
    level = maps[:, channels.far].mean(axis=1, keepdims=True) if len(channels.far) else 0
    scalp = (maps - level) / np.abs(heights)[:, None]
    is_ocular = np.isfinite(scalp[:, np.r_[channels.scalp, channels.eog]]).all(axis=1)
    behind = channels.ring if len(channels.ring) else np.setdiff1d(channels.scalp, channels.poles)
    if len(behind):
        is_ocular &= np.abs(np.median(scalp[:, behind], axis=1)) < _AT_RING
    if len(channels.poles):
        # Both eyes blink, while a loose electrode jumps alone.
        poles = scalp[:, channels.poles] * np.sign(scalp[:, channels.poles].sum(axis=1))[:, None]
        n_excused = (len(channels.poles) + 1) // 4  # since a poor electrode may show little
        is_ocular &= np.sort(poles, axis=1)[:, n_excused] > _AT_POLES
    return is_ocular


def spares_the_brain(maps: Array, channels: EyeChannels) -> Array:
    """Whether each map is much smaller behind the eyes than at them, against the reference too.

    One that only slopes toward the eyes, on a large level, would take responses away with it.
    """
    if not len(channels.poles) or not len(channels.ring) or not len(channels.far):
        return np.ones(len(maps), bool)
    poles, far = (maps[:, rows].mean(axis=1) for rows in (channels.poles, channels.far))
    is_reference_in_front = poles * far < 0
    ring = np.median(maps[:, channels.ring], axis=1)
    return np.asarray(is_reference_in_front | (np.abs(ring) < _AT_RING * np.abs(poles)))


def looks_uniform(maps: Array, heights: Array, channels: EyeChannels) -> Array:
    """Whether each map is much the same everywhere, as when the reference electrode moves."""
    if not len(channels.far) or not len(channels.ring):
        return np.zeros(len(maps), bool)
    low, high = np.quantile(maps[:, channels.scalp] / heights[:, None], [0.25, 0.75], axis=1)
    return np.asarray((low > _UNIFORM[0]) & (high < _UNIFORM[1]))


def _search(
    runs: Sequence[Stretches], signal: EyeSignal, channels: EyeChannels, sfreq: float
) -> tuple[Blinks, float]:
    """The blinks, and how far they stand out in all."""
    step = max(1, int(sfreq / _RATE))
    grids = [np.arange(0, run.data.shape[1], step) for run in runs]
    falls = [_falls(run, signal, grid, sfreq) for run, grid in zip(runs, grids, strict=True)]
    every = np.concatenate([fall.mean(axis=0) for fall in falls])
    every = every[every != 0] if every.any() else np.zeros(1)
    noise = np.quantile(np.abs(every), 0.25) / _QUARTILE_OF_NORMAL
    is_eog = signal.plus[0] in channels.eog
    # EOG may be wired either way. A blink's side lobes are half its height, so cubes tell.
    limit = np.quantile(np.abs(every), 0.99)
    sign = -1 if is_eog and np.sum(every.clip(-limit, limit) ** 3) < 0 else 1

    peaks, maps, heights, jumps = [], [], [], []
    threshold, apart = max(_SMALLEST, _STANDS_OUT * noise), round(_APART * sfreq / step)
    for run, grid, fall in zip(runs, grids, falls, strict=True):
        height = sign * fall.mean(axis=0)
        places = _highest_nearby(height, threshold, apart)
        places = places[(sign * fall[:, places]).min(axis=0) > _RETURNS * height[places]]
        run_maps = _maps(run, grid[places], sfreq)
        is_blink = looks_ocular(run_maps, height[places], channels)
        is_jump = np.zeros_like(is_blink)
        if not is_eog:
            is_jump = ~is_blink & (height[places] > _SURELY_OCULAR)
            is_jump &= looks_uniform(run_maps, height[places], channels)
            is_jump &= np.isfinite(run_maps[:, np.r_[channels.scalp, channels.eog]]).all(axis=1)
            is_response = _is_response(run, grid[places], height[places], is_blink, sfreq)
            is_blink = (is_blink | is_jump) & ~is_response
        jumps.append(is_jump[is_blink])
        peaks.append(grid[places[is_blink]])
        maps.append(run_maps[is_blink])
        heights.append(height[places[is_blink]])
    blinks = Blinks(signal, peaks, np.concatenate(maps), np.concatenate(jumps))
    return blinks, float(np.concatenate(heights).sum() / threshold)


def _falls(run: Stretches, signal: EyeSignal, grid: Array, sfreq: float) -> Array:
    """(2, grid): how far the signal lies over its level before and after. Zero if unknown."""
    if not len(run.bounds):
        return np.zeros((2, len(grid)))
    trace = signal.of(run.data)
    is_missing = ~np.isfinite(trace)
    sums = np.r_[0, np.cumsum(np.where(is_missing, 0, trace), dtype=float)]
    n_missing = np.r_[0, np.cumsum(is_missing)] if is_missing.any() else None
    starts, stops = run.bounds_at(grid)
    half, flank = round(_PEAK / 2 * sfreq), round(_FLANK * sfreq)

    def level(shift: int) -> Array:
        centres = (grid + shift).clip(starts, stops - 1)
        first, last = np.maximum(centres - half, starts), np.minimum(centres + half + 1, stops)
        means = (sums[last] - sums[first]) / (last - first)
        return (
            means
            if n_missing is None
            else np.where(n_missing[last] > n_missing[first], np.nan, means)
        )

    falls = level(0) - np.array([level(-flank), level(flank)])
    return np.where(np.isfinite(falls).all(axis=0) & (starts <= grid) & (grid < stops), falls, 0)


def _highest_nearby(height: Array, threshold: float, apart: int) -> Array:
    padded = np.pad(height, apart)
    places = np.flatnonzero(height > threshold)
    around = np.lib.stride_tricks.sliding_window_view(padded, 2 * apart + 1)[places]
    return places[around.argmax(axis=1) == apart]


def _maps(run: Stretches, peaks: Array, sfreq: float) -> Array:
    starts, stops = run.bounds_at(peaks)
    offsets = np.linspace(-_PEAK / 2, _PEAK / 2, 7)

    def level(shift: float) -> Array:
        samples = peaks + np.round((shift + offsets[:, None]) * sfreq).astype(int)
        return run.data[:, samples.clip(starts, stops - 1)].mean(axis=1, dtype=float).T

    with np.errstate(invalid="ignore"):
        return level(0) - (level(-_FLANK) + level(_FLANK)) / 2


def _is_response(
    run: Stretches, peaks: Array, heights: Array, is_ocular: Array, sfreq: float
) -> Array:
    """Mark peaks that follow most events of a kind at one latency, unless they are surely not.

    Blinks can be as punctual, and are then told by their size and their map.
    """
    is_response = np.zeros(len(peaks), bool)
    if not len(peaks) or not len(run.onsets):
        return is_response
    before = np.maximum(np.searchsorted(run.onsets, peaks, "right") - 1, 0)
    delays = (peaks - run.onsets[before]) / sfreq
    for name in np.unique(run.events[before]):
        follows = run.events[before] == name
        is_locked = follows & (np.abs(delays - np.median(delays[follows])) <= _LOCKED_JITTER)
        enough = max(FEWEST_BLINKS, _LOCKED_SHARE * np.count_nonzero(run.events == name))
        if is_locked.sum() < enough:
            continue
        usual = np.median(heights[is_locked])
        is_steady = np.median(np.abs(heights[is_locked] - usual)) < _STEADY * usual
        if usual < _SURELY_OCULAR or (is_steady and is_ocular[is_locked].mean() < 0.5):
            is_response |= is_locked & (heights < 2 * usual)
    return is_response
