"""Correct for the eyes: remove their independent components, and then the rest of each blink."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._core.types import Array
from .blinks import FEWEST_BLINKS, Blinks, looks_ocular, looks_uniform, spares_the_brain
from .eye_channels import EyeChannels
from .ica import fit_ica
from .stretches import Stretches, mask_of, spans_of

HALF_BLINK = 0.3  # seconds on each side of a peak, in which the rest of a blink is removed
_EDGE = 0.1  # seconds: the ramp at each end of that, over which the level outside it is taken
_LIKENESS = 0.3  # a component that correlates this well with the eye signal may be ocular
_ALIKE = 0.9  # the cosine with the usual blink's map, for a blink to count toward the pattern
_CORTEX = 1.5  # the power of the model of the brain, over that of the median channel
_CORTEX_WIDTH = 1.0  # radians over the scalp, within which its sources correlate
_BRAIN_IN_EOG, _RIDGE = 0.1, 0.003  # shares of that power: in an EOG channel, and sensor noise
_FAINTEST = 0.05  # of a blink in the EOG. Less on the scalp means that it was removed already.
_CHUNK = 4096  # samples that are corrected at once, so that they stay in the cache


@dataclass(frozen=True)
class EyeCorrection:
    """Each step subtracts patterns @ (filters @ data). EOG channels are read, and never changed."""

    filters: Array  # (components, channels), with zeros for the channels that are not used
    patterns: Array  # (channels, components)
    blink_filter: Array  # (channels,)
    blink_pattern: Array  # what the components leave of a blink

    def apply(self, run: Stretches, peaks: Array, sfreq: float) -> None:
        """In place. NaN must have been bridged."""
        data = run.data
        read = _runs_of(self.filters.any(axis=0) | (self.blink_filter != 0))
        written = _runs_of(self.patterns.any(axis=1) | (self.blink_pattern != 0))
        filters = np.vstack([self.filters, self.blink_filter]).astype(data.dtype)
        patterns = np.c_[self.patterns, self.blink_pattern].astype(data.dtype)
        sources = np.zeros((len(filters), data.shape[1]), data.dtype)
        for rows in read:
            sources += filters[:, rows] @ data[rows]
        sources[-1] = _during_blinks(sources[-1], run, peaks, sfreq)
        for start in range(0, data.shape[1], _CHUNK):
            times = slice(start, start + _CHUNK)
            for rows in written:
                data[rows, times] -= patterns[rows] @ sources[:, times]


def fit_eye_correction(
    windows: Array, rows: Array, blinks: Blinks, channels: EyeChannels
) -> EyeCorrection | None:
    """``windows`` has these rows of the data. None if there is nothing to correct."""
    n_channels = blinks.maps.shape[1]
    if len(blinks.maps) < FEWEST_BLINKS or len(rows) < 2 or not len(channels.scalp):
        return None
    pattern = _usual_pattern(blinks.maps[:, rows])
    is_scalp = np.isin(rows, channels.scalp)
    if np.abs(pattern[is_scalp]).max() < _FAINTEST * np.abs(pattern).max() or not windows.size:
        return None
    data = windows.reshape(len(rows), -1)
    to_eye = blinks.signal.of(np.eye(n_channels)[:, rows])
    eye_size = np.std(to_eye.astype(np.float32) @ data)

    def are_of_the_eyes(patterns: Array) -> Array:
        heights = to_eye @ patterns  # the sources have unit variance
        maps = _on_all_rows(patterns.T, rows, n_channels)
        is_eye = looks_ocular(maps, heights, channels) & spares_the_brain(maps, channels)
        if np.count_nonzero(blinks.are_jumps) >= FEWEST_BLINKS:
            is_eye |= looks_uniform(maps, heights, channels)
        likeness = np.abs(heights) / eye_size
        return is_eye & (likeness >= min(_LIKENESS, likeness.max(initial=0)))

    patterns = np.empty((len(rows), 0))
    if (components := fit_ica(data)) is not None:
        # A weak component may settle on another source, so each is judged again.
        patterns = components.settled(are_of_the_eyes(components.patterns)).patterns
        patterns = patterns[:, are_of_the_eyes(patterns)]

    background = _background(windows, channels.directions[rows], is_scalp)
    filters = _least_noisy_filters(background, patterns)
    # This filter reads the data as they were, in which the blink is largest against the noise.
    (blink_filter,) = _least_noisy_filters(background, pattern[:, None])
    rest = pattern - patterns @ (filters @ pattern)
    return EyeCorrection(
        _on_all_rows(filters, rows, n_channels),
        _on_all_rows(patterns.T * is_scalp, rows, n_channels).T,
        _on_all_rows(blink_filter, rows, n_channels),
        _on_all_rows(rest * is_scalp, rows, n_channels),
    )


def blink_spans(run: Stretches, peaks: Array, sfreq: float) -> Array:
    """(blinks, 2), in samples."""
    starts, stops = run.bounds_at(peaks)
    half = round(HALF_BLINK * sfreq)
    return np.c_[np.maximum(peaks - half, starts), np.minimum(peaks + half + 1, stops)]


def _usual_pattern(maps: Array) -> Array:
    units, is_alike = maps / np.linalg.norm(maps, axis=1, keepdims=True), np.ones(len(maps), bool)
    for _ in range(2):
        cosines = units @ units[is_alike].sum(axis=0)
        cosines /= np.linalg.norm(units[is_alike].sum(axis=0))
        is_alike = cosines >= min(_ALIKE, np.median(cosines))
    return maps[is_alike].mean(axis=0)


def _background(windows: Array, directions: Array, is_scalp: Array) -> Array:
    """The covariance of what a filter should not pass: these data, and any brain's responses.

    A filter that is fitted to the data alone, as ICA's is, can halve or double a weak response
    whose map the background lacks. So as much again is added of sources all over the cortex.
    """
    power = np.einsum("cwt,cwt->cw", windows, windows).astype(float)
    usual = np.median(power, axis=1, keepdims=True)
    loudness = np.divide(power, usual, out=np.ones_like(power), where=usual > 0).mean(axis=0)
    weights = np.maximum(1, loudness / 2, dtype=np.float32) ** -0.5  # so that blinks count little
    weighted = (windows * weights[:, None]).reshape(len(windows), -1)
    covariance = (weighted @ weighted.T).astype(float) / windows.shape[1]

    cortex = np.nan_to_num(np.exp((directions @ directions.T - 1) / _CORTEX_WIDTH**2))
    np.fill_diagonal(cortex, np.where(is_scalp, 1, _BRAIN_IN_EOG) + _RIDGE)
    return covariance + _CORTEX * (np.median(usual[is_scalp]) or power.mean()) * cortex


def _least_noisy_filters(background: Array, patterns: Array) -> Array:
    """Each passes its own pattern whole, none of the others, and the least of the background."""
    solved = np.linalg.solve(background, patterns)
    return np.linalg.solve(patterns.T @ solved, solved.T)


def _during_blinks(source: Array, run: Stretches, peaks: Array, sfreq: float) -> Array:
    """The source's departure from a line across each blink, so that an offset makes no step."""
    gated, edge = np.zeros_like(source), max(1, round(_EDGE * sfreq))
    in_blink = mask_of(blink_spans(run, peaks, sfreq), len(source))
    for first, last in np.unique(run.bounds_at(peaks).T, axis=0).tolist():
        for start, stop in (first + spans_of(in_blink[first:last])).tolist():
            before, after = (
                source[max(start - edge, first) : start],
                source[stop : min(stop + edge, last)],
            )
            sides = [side.mean() for side in (before, after) if len(side)]
            sides = sides or [source[start], source[stop - 1]]
            gated[start:stop] = source[start:stop] - np.linspace(sides[0], sides[-1], stop - start)
            ramp = np.linspace(0, 1, min(edge // 2, stop - start), endpoint=False)
            if len(before):
                gated[start : start + len(ramp)] *= ramp
            if len(after):
                gated[stop - len(ramp) : stop] *= ramp[::-1]
    return gated


def _on_all_rows(values: Array, rows: Array, n_channels: int) -> Array:
    spread = np.zeros((*values.shape[:-1], n_channels))
    spread[..., rows] = values
    return spread


def _runs_of(is_used: Array) -> Sequence[slice]:
    """Slices cost no copy, and pass over the unused channels, which may hold NaN."""
    return [slice(start, stop) for start, stop in spans_of(is_used).tolist()]
