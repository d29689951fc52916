"""Stage 5: average the slow bands and the fast one, each with its own weights, and join them."""

from __future__ import annotations

from dataclasses import dataclass

from ... import _kernels
from ..._core.types import Array
from .gate import Gated, find_centres
from .grid import Grid, grid_for
from .hum import Nuisance, find_nuisance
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
    fast_means: Array  # (groups, channels, times): of the residuals, by the fast band's weights

    @property
    def effective_trials(self) -> Array:
        """Kish's count for each group, as the mean over the channels."""
        shares = self.members.shares(self.slow.weights.overall)
        return (1 / self.members.sums(shares**2)).mean(axis=1)


def fit(members: Members, *, with_influences: bool) -> Fit:
    grid = grid_for(members.trials.shape[2])
    gated = find_centres(members)
    nuisance = find_nuisance(members, gated)
    residuals = members.residuals(gated.centres, nuisance.amplitudes, nuisance.waveforms)
    spectra = Spectra.of(*residuals.split(grid.block_edges, grid.spans, grid.rises), gated, grid)
    power = BandPower.of(spectra, members, gated, grid)
    space = Space.of(spectra, power, gated, grid)
    slow = fit_slow_part(
        spectra, power, space, members, gated, grid, with_influences=with_influences
    )

    # The fast band's weights are applied to whole residuals, and the slow part is then replaced.
    knots = slow.weights.fast
    fast_means = residuals.sum(knots, grid.spans, grid.rises) / (
        members.sums(knots) @ grid.interpolation
    )
    change = gated.scale[:, None] * slow.corrections - grid.slow_part(fast_means)
    waveforms = gated.centres + fast_means + change @ grid.cosines + nuisance.means(members)
    return Fit(waveforms, members, grid, gated, nuisance, spectra, power, space, slow, fast_means)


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
