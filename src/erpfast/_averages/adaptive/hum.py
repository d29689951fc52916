"""Stage 2: find mains hum, so that the weights never see it.

Hum cancels in a plain mean, as its phase is random. Weights that followed it would undo that.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._core.arrays import reciprocal
from ..._core.types import Array
from . import settings
from .gate import Gated
from .members import Members, typical

_TINY_POWER = 1e-12  # of a channel's mean, so that a spectrum's logarithm is finite


class Nuisance(NamedTuple):
    """Hum and drift, which are taken out of the residuals and averaged apart from them."""

    waveforms: Array  # (waveforms, times)
    amplitudes: Array  # (members, channels, waveforms)
    shares: Array  # of each amplitude in its group's mean

    def means(self, members: Members) -> Array:
        return members.sums(self.shares * self.amplitudes) @ self.waveforms


class Hum(NamedTuple):
    waveforms: Array  # (waveforms, times)
    amplitudes: Array  # (members, channels, waveforms): in the residuals

    def is_loud(self, gated: Gated) -> bool:
        scatter = self.waveforms @ self.waveforms.T / self.waveforms.shape[1]
        power = np.sum(self.amplitudes @ scatter * self.amplitudes, axis=2)
        return bool(np.median(typical(power, gated.teaches) / gated.scale**2) > settings.LOUD_HUM)

    def taken_from(self, members: Members) -> Members:
        trials = members.trials[members.rows].astype(float, copy=False)
        for trial, amplitudes in zip(trials, self.amplitudes, strict=True):
            trial -= amplitudes @ self.waveforms
        return replace(members, trials=trials, rows=np.arange(len(trials), dtype=np.intp))


def find_hum(members: Members, gated: Gated) -> Hum | None:
    lines = find_lines(_quietest_residuals(members, gated))
    if not len(lines):
        return None
    waveforms = _hum_waveforms(lines, members.trials.shape[2])
    # Fitted to the steps between samples, in which slow noise is weak.
    from_steps = np.linalg.pinv(np.diff(waveforms), rcond=1e-6)
    to_amplitudes = -np.diff(from_steps, axis=0, prepend=0, append=0)
    amplitudes = np.array([members.trials[row] @ to_amplitudes for row in members.rows])
    amplitudes -= (gated.centres @ to_amplitudes)[members.groups]
    return Hum(waveforms, amplitudes)


def find_nuisance(members: Members, gated: Gated, hum: Hum | None) -> Nuisance:
    n_drifts = int(gated.drift.any())
    waveforms = np.ones((n_drifts, members.trials.shape[2]))
    amplitudes = np.repeat(gated.drift[..., None], n_drifts, axis=2)
    shares = np.repeat(gated.shares[..., None], n_drifts, axis=2)
    if hum is not None:
        # This is the plain mean, but for the grossest artifacts.
        plain = np.broadcast_to(members.shares(gated.wide_gate)[..., None], hum.amplitudes.shape)
        waveforms = np.vstack([waveforms, hum.waveforms])
        amplitudes, shares = np.dstack([amplitudes, hum.amplitudes]), np.dstack([shares, plain])
    return Nuisance(waveforms, np.ascontiguousarray(amplitudes), shares)


def find_lines(residuals: Array) -> Array:
    """The frequencies, in cycles per epoch, that stand far above their neighbours."""
    n_trials, _, n_times = residuals.shape
    if n_times < 2 * settings.HUM_CYCLES or not n_trials:
        return np.empty(0)
    spectra = np.fft.rfft(residuals * np.hanning(n_times))
    power = (spectra.real**2 + spectra.imag**2).mean(axis=0)
    power = power * reciprocal(power.mean(axis=1, keepdims=True)) + _TINY_POWER
    # Each channel over its own floor, so that one humming channel shows among many.
    pooled = (power / np.exp(np.log(power).mean(axis=1, keepdims=True))).mean(axis=0)
    half_width = settings.HUM_FLOOR_BINS
    mirrored = np.pad(pooled, half_width, "reflect")
    height = pooled / np.sort(sliding_window_view(mirrored, 2 * half_width + 1))[:, half_width]
    before, after = (
        np.roll(mirrored, 1)[half_width:-half_width],
        np.roll(mirrored, -1)[half_width:-half_width],
    )
    is_line = (height > settings.HUM_HEIGHT) & (pooled > before) & (pooled >= after)
    is_line[: settings.HUM_CYCLES] = False
    bins = np.flatnonzero(is_line)
    bins = bins[np.argsort(-pooled[bins])[: settings.HUM_LINES]]
    left, right = np.log(pooled[bins] / before[bins]), np.log(pooled[bins] / after[bins])
    return bins + (left - right) / (2 * (left + right))  # the top of a parabola


def _quietest_residuals(members: Members, gated: Gated) -> Array:
    """A few trials are enough, and these hold no artifact."""
    count = np.clip(settings.HUM_ROWS // members.trials.shape[1], *settings.HUM_TRIALS)
    candidates = np.flatnonzero(gated.teaches.any(axis=1))
    candidates = candidates[np.argsort(gated.power[candidates].sum(axis=1))]
    # From the better half, and about its middle: the very quietest may have the least hum too.
    first = max(0, len(candidates) // 4 - count // 2)
    chosen = candidates[first : first + count]
    residuals = members.trials[members.rows[chosen]] - gated.centres[members.groups[chosen]]
    residuals -= residuals.mean(axis=2, keepdims=True)
    return residuals * (gated.wide_gate[chosen] / gated.scale)[..., None]


def _hum_waveforms(lines: Array, n_times: int) -> Array:
    """A cosine and a sine for each line, and both times a ramp, which absorbs a wrong frequency."""
    ramp = np.linspace(-1, 1, n_times)
    phases = 2 * np.pi * lines[:, None] * np.arange(n_times) / n_times
    waves = np.vstack([np.cos(phases), np.sin(phases)])
    return np.vstack([waves, ramp * waves])
