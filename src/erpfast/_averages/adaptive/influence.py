"""Each trial's influence on the adaptive mean, from which its errors come.

With the weights held fixed, leaving out a trial with the share h moves the mean by h / (1 - h) of
its residual. But the trial also moves the centre, the weights follow the centre, and so the
estimate moves a little further. That share of a move in the centre is the feedback.
"""

from dataclasses import replace

import numpy as np

from ..._core.arrays import reciprocal
from ..._core.threads import each_chunk
from ..._core.types import Array
from . import settings
from .fit import Fit, fit_slow_part
from .members import leverage
from .settings import ABOVE_ONE
from .whitening import BandPower

_FLOAT32_RANGE = 1e25  # of a row's size, with room for the largest influences


def find_deviations(fit: Fit, mixing: Array) -> Array:
    """(members, rows of the mixing, times): sums over channels of the pseudo-trials' deviations.

    An error needs few digits, so they are in float32 if they fit.
    """
    members, grid, gated, nuisance = fit.members, fit.grid, fit.gated, fit.nuisance
    share, plain_shares = fit.fallback.adaptive_share[:, None], fit.fallback.plain_shares
    influences, amplitude = fit.slow.influences, fit.amplitude
    assert influences is not None
    scaled_mixing = mixing * gated.scale
    sizes = np.abs(scaled_mixing).max(axis=1)
    fits = ((sizes == 0) | ((sizes > 1 / _FLOAT32_RANGE) & (sizes < _FLOAT32_RANGE))).all()
    dtype: type[np.floating] = np.float32 if fits else np.float64

    # The fast band's feedback is taken to be that of the highest slow one.
    feedback = share * _find_feedback(fit)
    rows = np.empty((len(members.rows), len(mixing), members.trials.shape[2]), dtype)
    blocks = members.residuals(gated.centres, nuisance.amplitudes, nuisance.waveforms).weigh(
        fit.fast_weights,
        grid.spans,
        grid.rises,
        ABOVE_ONE * members.sums(fit.fast_weights) @ grid.interpolation,
        fit.fast_means,
        grid.block_edges,
        mixing * (1 + feedback[:, -1]),
        rows,
    )

    on_centre = leverage(gated.shares)[..., None]
    on_plain = (1 - share) * leverage(plain_shares)[..., None]
    on_nuisance = mixing @ (nuisance.amplitudes * leverage(nuisance.shares))
    # These two undo the bands and the whitening. The channels are mixed first, to save work.
    from_signals, from_white = grid.to_signals.T * fit.spectra.colour, share * fit.space.backward
    signal_mixing = scaled_mixing @ from_white
    if amplitude is not None:
        signal_gauges = from_white.T @ amplitude.gauges @ from_signals.T
        mixed_shapes = scaled_mixing @ amplitude.shapes
    waveforms = np.vstack([grid.cosines, nuisance.waveforms]).astype(dtype)

    def join(some: slice) -> None:
        """Put the slow part's influence in the place of the one that the fast weights gave."""
        groups = members.groups[some]
        unmixed = feedback * on_centre[some]
        unmixed += on_plain[some]
        unmixed *= fit.spectra.values[some]
        unmixed -= on_plain[some] * fit.plain_corrections[groups]
        slow = scaled_mixing @ unmixed + signal_mixing @ influences[some] @ from_signals
        if amplitude is not None:
            moved = np.einsum("mck,mck->m", unmixed, amplitude.gauges[groups])
            moved += np.einsum("mck,mck->m", influences[some], signal_gauges[groups])
            changes = amplitude.strengths[groups] * (amplitude.influences[some] - moved)
            slow += changes[:, None, None] * mixed_shapes[groups]
        slow -= blocks[some] @ grid.from_blocks
        parts = np.concatenate([slow, on_nuisance[some]], axis=2, dtype=dtype)
        rows[some] += (parts.reshape(-1, len(waveforms)) @ waveforms).reshape(rows[some].shape)
        rows[some] *= (members.counts[groups, None, None] - 1).astype(dtype)

    each_chunk(join, len(rows), influences[0].size)
    return rows


def _find_feedback(fit: Fit) -> Array:
    """(channels, cosines). Move the centres as chance might have, and see what follows."""
    members, grid, gated, spectra = fit.members, fit.grid, fit.gated, fit.spectra
    fewest = 2 if members.n_teaching < settings.TRIALS_FOR_ONE_PROBE else 1
    n_probes = np.clip(settings.PROBE_ROWS // len(gated.scale), fewest, settings.MOST_PROBES)
    # Signs go by the rank of a trial's power, so that the order of the trials does not matter.
    ranks = np.argsort(np.lexsort(np.array([gated.power.sum(axis=1), members.groups])))
    ranks -= members.starts[members.groups]
    patterns = np.random.default_rng(0).choice([-1, 1], (members.counts.max(), n_probes))
    followed, moved = np.zeros((2, *spectra.values.shape[1:]))
    for signs in patterns[ranks].T:
        pulls = settings.PROBE_SIZE * signs[:, None] * gated.shares
        move = members.weighted_sums(pulls, spectra.values)
        again = replace(spectra, values=members.subtract(spectra.values, move))
        power = BandPower.of(again, members, gated, grid, fit.power.usual)
        result = fit_slow_part(again, power, fit.space, members, gated, grid)
        response = move + result.corrections - fit.slow.corrections
        followed += np.einsum("g,gck,gck->ck", members.counts**2, response, move)
        moved += np.einsum("g,gck,gck->ck", members.counts**2, move, move)
    bands = grid.windows**2
    feedback = followed @ bands.T * reciprocal(moved @ bands.T)
    return feedback.clip(0, settings.LARGEST_FEEDBACK) @ bands
