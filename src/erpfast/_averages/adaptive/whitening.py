"""Stage 3: make the slow noise white over frequency, and nearly so over channels.

A weight that varies in time or across channels does best on noise whose parts are independent.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ..._core.arrays import reciprocal
from ..._core.threads import each_chunk
from ..._core.types import Array
from ..bands import running_mean
from . import settings
from .gate import Gated
from .grid import Grid
from .members import Members, falling, relative, typical


@dataclass(frozen=True)
class Spectra:
    values: Array  # (members, channels, cosines): of the residuals, over each channel's scale
    colour: Array  # (cosines,): the amplitude spectrum by which they have been divided
    steps: Array  # (members, channels, knots): the local power of the fast band
    sketches: Array  # (channels, members, samples): a few samples of the residuals
    power: Array  # (members, channels): their mean squares

    @classmethod
    def of(cls, residuals: _kernels.residuals.Residuals, gated: Gated, grid: Grid) -> Spectra:
        blocks, steps, sketches, whole_power = residuals.split(
            gated.scale,
            grid.block_edges,
            grid.spans,
            grid.rises,
            grid.sketched,
            _kernels.sketches.N_SAMPLES,
        )
        steps *= reciprocal(grid.step_counts)
        shares = gated.teaches / np.maximum(1, gated.power / settings.LOUD_TRIAL)
        shares *= gated.wide_gate

        def transform(rows: slice) -> Array:
            flat = blocks[rows].reshape(-1, blocks.shape[2])
            flat[:] = flat @ grid.from_blocks
            return shares[rows].ravel() @ np.square(flat)

        power = np.sum(each_chunk(transform, len(blocks), blocks[0].size), axis=0)
        half_width = (np.arange(len(power)) + settings.SMOOTHING - 1) // settings.SMOOTHING
        smooth = running_mean(power, half_width)
        colour = np.ones(len(power))
        if smooth.any():
            colour = np.sqrt(smooth / smooth.mean() + settings.SPECTRUM_FLOOR)
        return cls(blocks, colour, steps, sketches, whole_power)


@dataclass(frozen=True)
class BandPower:
    """Each band's power, before the channels are mixed."""

    usual: Array  # (channels, bands)
    slow: Array  # (members, channels): the sum over the slow bands
    relative: Array  # (members, channels, bands)
    taming: Array  # the factors that bring artifacts down to size. Their mean is 1 in each group.

    @classmethod
    def of(
        cls,
        spectra: Spectra,
        members: Members,
        gated: Gated,
        grid: Grid,
        usual: Array | None = None,
    ) -> BandPower:
        values, to_bands = spectra.values, np.square(grid.windows / spectra.colour).T
        power = np.empty((*values.shape[:2], len(grid.sizes)))
        power[..., -1] = spectra.steps @ np.full(spectra.steps.shape[2], 1 / spectra.steps.shape[2])

        def sum_squares(rows: slice) -> None:
            power[rows, :, :-1] = np.square(values[rows]) @ to_bands

        each_chunk(sum_squares, len(values), values[0].size)
        slow = power @ np.r_[np.ones(len(grid.windows)), 0]
        power *= gated.inflation[..., None]
        if usual is None:
            usual = typical(power, gated.teaches[..., None])
        ratios = relative(power, usual)
        taming = members.shares(falling(ratios, settings.TAMING) * gated.wide_gate[..., None])
        return cls(usual, slow, ratios, taming * members.counts[members.groups, None, None])


@dataclass(frozen=True)
class Space:
    """A whitening that keeps each channel near its own place, so that its weights stay its own."""

    forward: Array
    backward: Array
    freedom: float  # how many independent channels are left

    @classmethod
    def of(cls, spectra: Spectra, power: BandPower, gated: Gated, grid: Grid) -> Space:
        n_channels = spectra.values.shape[1]
        if n_channels == 1:
            return cls(np.ones((1, 1)), np.ones((1, 1)), 1.0)
        down_weighted_power = power.relative * power.taming**2
        weights = power.taming * falling(down_weighted_power, settings.COVARIANCE_WEIGHT)
        weights *= gated.teaches[..., None]

        def scatter(rows: slice) -> Array:
            weighted = (
                _by_band(spectra, weights, grid, rows).transpose(1, 0, 2).reshape(n_channels, -1)
            )
            return weighted @ weighted.T

        covariance = np.sum(each_chunk(scatter, len(weights), spectra.values[0].size), axis=0)
        deviation = np.sqrt(np.diag(covariance))
        inverse = reciprocal(deviation)  # flat channels drop out
        values, vectors = np.linalg.eigh(covariance * inverse * inverse[:, None])
        roots = np.sqrt(values + settings.LOADING)
        left = values / roots**2
        return cls(
            (inverse > 0)[:, None] * (vectors / roots @ vectors.T) * inverse,
            deviation[:, None] * (vectors * roots @ vectors.T),
            max(1.0, left.sum() ** 2 / (np.square(left).sum() or 1)),
        )


def band_signals(spectra: Spectra, power: BandPower, space: Space, grid: Grid) -> Array:
    """(members, channels, samples): the down-weighted and whitened residuals, band after band."""
    signals = np.empty((*spectra.values.shape[:2], grid.to_signals.shape[1]))

    def transform(rows: slice) -> None:
        white = space.forward @ _by_band(spectra, power.taming, grid, rows)
        flat = signals[rows].reshape(-1, signals.shape[2])
        np.matmul(white.reshape(len(flat), -1), grid.to_signals, out=flat)

    each_chunk(transform, len(signals), signals[0].size)
    return signals


def to_cosines(signals: Array, spectra: Spectra, space: Space, grid: Grid) -> Array:
    """Undo `band_signals`, apart from the taming."""
    return space.backward @ (signals @ (grid.to_signals.T * spectra.colour))


def _by_band(spectra: Spectra, factors: Array, grid: Grid, rows: slice) -> Array:
    """Some members' white spectra, times a factor for each slow band."""
    weighted = factors[rows, :, :-1] @ (grid.windows**2 / spectra.colour)
    weighted *= spectra.values[rows]
    return weighted
