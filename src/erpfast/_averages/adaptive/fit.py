"""Stage 6: average the slow bands and the fast one, each with its own weights, and join them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ... import _kernels
from ..._core.types import Array
from .amplitude import Amplitude, find_amplitude
from .fallback import Fallback, find_fallback
from .gate import Gated, find_centres
from .grid import Grid, grid_for
from .hum import Nuisance, find_hum, find_nuisance
from .members import Members
from .weights import Weights, find_weights
from .whitening import BandPower, Space, Spectra, band_signals, to_cosines


@dataclass(frozen=True)
class SlowFit:
    weights: Weights
    corrections: Array  # (groups, channels, cosines): the slow part's way from the centres
    influences: Array | None  # (members, channels, samples) of the band signals


@dataclass(frozen=True)
class Fit:
    """The estimate, and what its errors are found from."""

    waveforms: Array
    members: Members
    grid: Grid
    gated: Gated
    nuisance: Nuisance
    spectra: Spectra
    power: BandPower
    space: Space
    slow: SlowFit
    fallback: Fallback
    plain_corrections: Array  # as `slow.corrections`, for the plain mean
    shares: Array  # (members, channels): of each in its group's estimate, in the lowest band
    fast_weights: Array  # (members, channels, knots)
    fast_means: Array  # (groups, channels, times): of the residuals, by those weights
    amplitude: Amplitude | None

    @property
    def effective_trials(self) -> Array:
        """Kish's count for each group, as the mean over the channels."""
        return (1 / self.members.sums(self.shares**2)).mean(axis=1)


def fit(members: Members, *, with_influences: bool, weights_only: bool) -> Fit:
    grid = grid_for(members.trials.shape[2])
    gated = find_centres(members)
    hum = find_hum(members, gated)
    if hum is not None and not weights_only and hum.is_loud(gated):
        gated = find_centres(hum.taken_from(members), is_live=gated.is_live)
    nuisance = find_nuisance(members, gated, hum)
    residuals = members.residuals(gated.centres, nuisance.amplitudes, nuisance.waveforms)
    spectra = Spectra.of(residuals, gated, grid)
    power = BandPower.of(spectra, members, gated, grid)
    space = Space.of(spectra, power, gated, grid)
    slow = fit_slow_part(
        spectra, power, space, members, gated, grid, with_influences=with_influences
    )

    if weights_only:
        fallback = Fallback(np.ones(len(gated.scale)), gated.shares)
    else:
        fallback = find_fallback(members, gated, spectra, slow.weights)
    plain_shares = fallback.plain_shares[..., None]
    plain = members.weighted_sums(fallback.plain_shares, spectra.values)
    corrections = fallback.blend(slow.corrections, plain)
    shares = fallback.blend(members.shares(slow.weights.overall), fallback.plain_shares)
    nuisance = nuisance._replace(shares=fallback.blend(nuisance.shares, plain_shares))
    knots = slow.weights.fast
    totals = members.sums(knots)
    knots = fallback.blend(knots, plain_shares * totals[members.groups])

    # The fast band's weights are applied to whole residuals, and the slow part is then replaced.
    fast_means = residuals.sum(knots, grid.spans, grid.rises) / (totals @ grid.interpolation)
    change = gated.scale[:, None] * corrections - grid.slow_part(fast_means)
    waveforms = gated.centres + fast_means + change @ grid.cosines + nuisance.means(members)
    amplitude = None
    if not weights_only:
        amplitude = find_amplitude(
            members,
            gated,
            spectra,
            power,
            responses=grid.slow_part(waveforms) / gated.scale[:, None],
            corrections=corrections,
            shares=shares,
            adaptive_share=fallback.adaptive_share,
        )
        waveforms = amplitude.restore(waveforms, gated.scale)
    return Fit(
        waveforms=waveforms,
        members=members,
        grid=grid,
        gated=gated,
        nuisance=nuisance,
        spectra=spectra,
        power=power,
        space=space,
        slow=slow,
        fallback=fallback,
        plain_corrections=plain,
        shares=shares,
        fast_weights=knots,
        fast_means=fast_means,
        amplitude=amplitude,
    )


def fit_slow_part(
    spectra: Spectra,
    power: BandPower,
    space: Space,
    members: Members,
    gated: Gated,
    grid: Grid,
    *,
    with_influences: bool = False,
) -> SlowFit:
    signals = band_signals(spectra, power, space, grid)
    weights = find_weights(signals, spectra, power, space, gated, grid)
    means, influences = _kernels.reweight.average(
        signals,
        members.starts,
        grid.lower_knots,
        grid.signal_rises,
        weights.by_band,
        weights.by_moment,
        weights.shared,
        with_influences=with_influences,
    )
    return SlowFit(weights, to_cosines(means, spectra, space, grid), influences)
