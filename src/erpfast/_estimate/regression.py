"""The waveforms of a regression on trial columns, with their errors and constraints."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._core.arrays import as_real, take_trials
from .._core.config import VERSION
from .._core.constraints import Constraints
from .._core.errors import NotFinite
from .._core.estimate import Deviations, Estimate
from .._core.recording import Recording
from .._core.threads import single_threaded_blas
from .._core.types import Array
from .design import Design
from .robust_fit import RobustFit, fit_robustly

METHOD = "robust regression"


class _ChannelsFit(NamedTuple):
    fit: RobustFit
    channels: Array  # those of the recording that were fitted, in order
    wanted: Array
    constraints: Constraints

    @property
    def is_fitted(self) -> Array:
        """For each wanted channel."""
        return np.isin(self.wanted, self.channels)

    @property
    def places(self) -> Array:
        """Where the wanted channels that were fitted lie among all that were."""
        return np.searchsorted(self.channels, self.wanted[self.is_fitted])

    def waveforms(self) -> Array:
        """(terms, wanted channels, times)."""
        by_term = self.fit.coefficients.swapaxes(0, 1)
        return self.fill(self.constraints.apply(by_term, self.channels, self.channels[self.places]))

    def directions(self) -> Array:
        """(directions, fitted channels): what the reference and projectors remove."""
        blocks = [np.empty((0, len(self.channels)))]
        for projection in self.constraints.projections:
            if np.isin(projection.channels, self.wanted).any():
                block = np.zeros((len(projection.directions), len(self.channels)))
                block[:, np.searchsorted(self.channels, projection.channels)] = (
                    projection.directions
                )
                blocks.append(block)
        return np.vstack(blocks)

    def fill(self, values: Array) -> Array:
        """Add NaN, on the last axis but one, for the wanted channels that were not fitted."""
        if self.is_fitted.all():
            return values
        filled = np.full((*values.shape[:-2], len(self.wanted), values.shape[-1]), np.nan)
        filled[..., self.is_fitted, :] = values
        return filled


def estimate_terms(recording: Recording, design: Design, wanted: Array) -> tuple[Array, Array]:
    """Return the coefficients and their standard errors, each (terms, wanted channels, times)."""
    with single_threaded_blas():
        fitted = _fit_channels(recording, design, wanted)
        directions, places = fitted.directions(), fitted.places
        variances = [
            fitted.fit.influences(term).projected_squares(directions, places)
            for term in range(len(design.terms))
        ]
        return fitted.waveforms(), fitted.fill(np.sqrt(variances))


def estimate_slope(recording: Recording, design: Design, wanted: Array, scored: Array) -> Estimate:
    """The design's last term, as an estimate of one condition.

    ``scored`` are those of the wanted channels, in order, that get pseudo-trials for their errors.
    """
    n_trials, slope = len(design.rows), len(design.terms) - 1
    with single_threaded_blas():
        fitted = _fit_channels(recording, design, wanted)
        deviations = _pseudo_trials(fitted._replace(wanted=scored), slope) if len(scored) else None
    return Estimate(
        waveforms=fitted.waveforms()[slope:],
        channels=wanted,
        counts=np.array([n_trials]),
        effective_trials=np.median(fitted.fit.effective_trials, keepdims=True),
        methods=(METHOD,),
        description=f"erpfast {VERSION}: {METHOD} on {design.terms[slope]}",
        restored=recording.constraints.names,
        deviations=deviations,
    )


def _pseudo_trials(fitted: _ChannelsFit, term: int) -> Deviations:
    """The spatial constraints are restored already, so only the wanted channels are held."""
    fit, n_trials = fitted.fit, len(fitted.fit.design)
    deviations = fit.influences(term).projected(fitted.directions(), fitted.places)
    deviations *= np.sqrt(n_trials * (n_trials - 1))
    by_channel = fit.degrees_of_freedom(term)
    freedom = np.median(by_channel[fitted.places] if len(fitted.places) else by_channel)
    return Deviations(
        fitted.wanted,
        (fitted.fill(deviations),),
        np.array([freedom]),
        fitted.constraints.only_baseline(),
    )


def _fit_channels(recording: Recording, design: Design, wanted: Array) -> _ChannelsFit:
    """A bad or auxiliary channel with a NaN in it is not fitted. In a good one, that is refused."""
    good, constraints = recording.channels.good, recording.constraints
    channels = constraints.channels_needed(wanted)
    others = np.setdiff1d(channels, good)
    is_finite = np.isfinite(take_trials(recording.trials, design.rows, others)).all(axis=(0, 2))
    channels = np.setdiff1d(channels, others[~is_finite])
    if not len(channels):
        raise recording.locate_not_finite(design.rows, others) or AssertionError
    trials = as_real(take_trials(recording.trials, design.rows, channels), "data")
    try:
        fit = fit_robustly(trials, design.matrix, design.n_intercepts)
    except NotFinite as error:
        raise recording.locate_not_finite(design.rows, channels) or error from None
    return _ChannelsFit(fit, channels, wanted, constraints)
