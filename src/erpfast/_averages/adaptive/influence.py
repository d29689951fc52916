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
from .settings import ABOVE_ONE
from .whitening import BandPower, to_cosines

_FLOAT32_RANGE = 1e25  # of a channel's scale, with room for the largest influences


def find_deviations(fit: Fit, *, is_precise: bool) -> Array:
    """(members, channels, times): the pseudo-trials less the estimate.

    An error needs few digits, so they are in float32 if they fit, unless ``is_precise``.
    """
    members, grid, gated, nuisance = fit.members, fit.grid, fit.gated, fit.nuisance
    influences = fit.slow.influences
    assert influences is not None
    knots = fit.fast_weights
    totals = ABOVE_ONE * members.sums(knots) @ grid.interpolation
    residuals = members.residuals(gated.centres, nuisance.amplitudes, nuisance.waveforms)
    fits = gated.scale.min() > 1 / _FLOAT32_RANGE and gated.scale.max() < _FLOAT32_RANGE
    dtype: type[np.floating] = np.float32 if fits and not is_precise else np.float64
    rows = np.empty((len(members.rows), *members.trials.shape[1:]), dtype)
    blocks = residuals.weigh(
        knots, grid.spans, grid.rises, totals, fit.fast_means, grid.block_edges, gated.scale, rows
    )
    share, plain_shares = fit.fallback.adaptive_share[:, None], fit.fallback.plain_shares
    feedback = share * _find_feedback(fit)
    on_plain = (1 - share) * (plain_shares / (ABOVE_ONE - plain_shares))[..., None]
    on_centre = (gated.shares / (ABOVE_ONE - gated.shares))[..., None]
    waveforms = np.vstack([grid.cosines, nuisance.waveforms]).astype(dtype)
    from_blocks = grid.from_blocks.astype(dtype)
    # The fast band's feedback is taken to be that of the highest slow one.
    fast_gain = 1 + feedback[:, -1:]
    on_nuisance = nuisance.amplitudes * nuisance.shares / (ABOVE_ONE - nuisance.shares)
    on_nuisance /= gated.scale[:, None] * fast_gain
    factors = (members.counts[members.groups, None] - 1) * gated.scale

    def join(some: slice) -> None:
        slow = to_cosines(influences[some].astype(dtype, copy=False), fit.spectra, fit.space, grid)
        values, groups = fit.spectra.values[some], members.groups[some]
        slow *= share
        slow += feedback * on_centre[some] * values
        slow += on_plain[some] * (values - fit.plain_corrections[groups])
        if (amplitude := fit.amplitude) is not None:
            sizes = np.einsum("mck,mck->m", slow, amplitude.gauges[groups])
            changes = amplitude.strengths[groups] * (amplitude.influences[some] - sizes)
            slow += changes[:, None, None] * amplitude.shapes[groups]
        change = slow / fast_gain - blocks[some].astype(dtype, copy=False) @ from_blocks
        parts = np.concatenate([change, on_nuisance[some]], axis=2, dtype=dtype)
        rows[some] += (parts.reshape(-1, len(waveforms)) @ waveforms).reshape(rows[some].shape)
        rows[some] *= (factors[some, :, None] * fast_gain).astype(dtype)

    each_chunk(join, len(rows), rows[0].size)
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
        again = replace(spectra, values=spectra.values - move[members.groups])
        power = BandPower.of(again, members, gated, grid, fit.power.usual)
        result = fit_slow_part(again, power, fit.space, members, gated, grid)
        response = move + result.corrections - fit.slow.corrections
        followed += np.einsum("g,gck,gck->ck", members.counts**2, response, move)
        moved += np.einsum("g,gck,gck->ck", members.counts**2, move, move)
    bands = grid.windows**2
    feedback = followed @ bands.T * reciprocal(moved @ bands.T)
    return feedback.clip(0, settings.LARGEST_FEEDBACK) @ bands
