"""Estimate every condition of a recording."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._averages import AVERAGES
from .._core.arrays import take_channels
from .._core.conditions import Conditions
from .._core.config import VERSION
from .._core.constraints import Constraints
from .._core.errors import NotFinite
from .._core.estimate import Deviations, Estimate
from .._core.flags import Flag, collecting_flags
from .._core.method import Averages, Method
from .._core.recording import Recording
from .._core.types import Array
from .averaging import Averaged, average_conditions
from .baseline_regression import regress_baseline
from .denoising import channels_filtered, find_gross_trials, fit_denoiser
from .diagnostics import diagnose
from .estimator import Estimator

# For bad and auxiliary channels, where the chosen average would mix them in or refuse a NaN.
_CHANNEL_BY_CHANNEL = AVERAGES["tl"]
_FEW_SUMS = 16  # over all channels. With more, it is quicker to restore the constraints later.


class _Fit(NamedTuple):
    """What the estimator gives for the channels that it is fitted to."""

    averaged: Averaged
    unfiltered: Array  # the averages before any linear denoiser
    chosen: dict[str, float]
    n_unfitted: int


def estimate(
    recording: Recording,
    conditions: Conditions,
    estimator: Estimator,
    wanted: Array,
    *,
    with_deviations: bool = False,
    deviations_of: Array | None = None,
    with_checks: bool = True,
) -> Estimate:
    """Return the wanted channels, with the values that they have among all channels.

    ``deviations_of`` says that only some of them need deviations, which may save time.
    ``with_checks`` looks for artifacts and bias. Resampling goes without.
    """
    shared = None
    with collecting_flags() as flags:
        if estimator.baseline_regression is not None:
            recording, shared = regress_baseline(
                recording, conditions, estimator.baseline_regression
            )
        constraints = Constraints() if estimator.is_plain else recording.constraints
        needed = constraints.channels_needed(wanted)
        main = _main_channels(recording, estimator, needed)
        measured = np.unique(wanted if deviations_of is None else deviations_of)
        mixing = _mixing_for(measured, main, constraints, estimator) if with_deviations else None
        fit = _fit(recording, conditions, estimator, main, with_deviations, mixing)

    fitted = fit.averaged.averages
    is_unmixed = with_deviations and mixing is None
    parts = [(main, fitted if is_unmixed else fitted._replace(deviations=None))]
    for others, method in _other_channels(recording, estimator.average, np.setdiff1d(needed, main)):
        with collecting_flags():  # the user knows that these channels are bad
            trials = take_channels(recording.trials, others)
            averaged = average_conditions(method, trials, conditions, with_deviations=is_unmixed)
        parts.append((others, averaged.averages))
    channels, averages = _join(parts)

    flags += _too_few_flags(conditions, fit.averaged.too_few)
    if with_checks:
        flags += diagnose(recording, conditions, estimator.average, fit.unfiltered, main, wanted)
    deviations = None
    if found := averages.deviations or fitted.deviations:
        freedom = _degrees_of_freedom(estimator.average, conditions, fit.averaged)
        if mixing is None:
            in_common = None if shared is None else shared(channels)
            deviations = Deviations(channels, tuple(found), freedom, constraints, in_common)
        else:
            in_common = None if shared is None else mixing @ shared(main)
            left = constraints.only_baseline()
            deviations = Deviations(measured, tuple(found), freedom, left, in_common)
    too_few = fit.averaged.too_few
    return Estimate(
        waveforms=constraints.apply(averages.waveforms, channels, wanted),
        channels=wanted,
        counts=conditions.counts,
        effective_trials=averages.effective_trials,
        methods=tuple(
            "mean" if index in too_few else estimator.average.name
            for index in range(len(conditions))
        ),
        description=_describe(estimator, fit, conditions),
        flags=tuple(flags),
        restored=constraints.names,
        chosen=fit.chosen,
        n_unfitted=fit.n_unfitted,
        deviations=deviations,
    )


def _main_channels(recording: Recording, estimator: Estimator, needed: Array) -> Array:
    """The channels that get the estimator itself: never none, so that its settings are known."""
    average, denoiser = estimator.average, estimator.denoiser
    if denoiser is None and average.pointwise:
        return needed
    usable = recording.channels.good if denoiser is None else channels_filtered(recording, denoiser)
    if not len(usable):
        raise ValueError("data has no good channels for this method. Check info['bads'].")
    is_tied = denoiser is not None and (
        denoiser._mixes_channels or denoiser.__sklearn_is_fitted__()
    )
    if is_tied or average.mixes_channels:
        return usable
    return np.intersect1d(usable, needed) if np.isin(needed, usable).any() else usable[:1]


def _mixing_for(
    measured: Array, main: Array, constraints: Constraints, estimator: Estimator
) -> Array | None:
    """The measured channels as sums of the main ones, with the reference and projectors restored.

    A joint average finds the deviations of a few such sums far sooner than those of all channels.
    """
    is_within = len(measured) and np.isin(constraints.channels_needed(measured), main).all()
    if estimator.average.joint is None or estimator.denoiser is not None or not is_within:
        return None
    mixing = constraints.without_baseline().apply(np.eye(len(main)), main, measured)
    return mixing if np.count_nonzero(mixing) <= _FEW_SUMS * len(main) else None


def _fit(
    recording: Recording,
    conditions: Conditions,
    estimator: Estimator,
    channels: Array,
    with_deviations: bool,
    mixing: Array | None,
) -> _Fit:
    average, denoiser = estimator.average, estimator.denoiser
    trials = take_channels(recording.trials, channels)
    try:
        if denoiser is None:
            averaged = average_conditions(
                average, trials, conditions, with_deviations=with_deviations, mixing=mixing
            )
            return _Fit(averaged, averaged.averages.waveforms, {}, 0)
        gross = find_gross_trials(recording, denoiser, conditions.trials)
        if denoiser._linear:
            averaged = average_conditions(average, trials, conditions)
            of_classes = averaged.averages if conditions.classes is conditions.rows else None
            fitted = fit_denoiser(denoiser, trials, conditions.classes, gross, of_classes)
            unfiltered = averaged.averages.waveforms
            averages = averaged.averages._replace(waveforms=fitted.transform(unfiltered))
            averaged = averaged._replace(averages=averages)
        else:
            fitted = fit_denoiser(denoiser, trials, conditions.classes, gross)
            filtered = np.zeros(trials.shape, np.result_type(trials, np.float32))
            filtered[conditions.trials] = fitted.transform(trials[conditions.trials])
            averaged = average_conditions(average, filtered, conditions)
            unfiltered = averaged.averages.waveforms
        return _Fit(averaged, unfiltered, fitted._chosen_settings(), len(gross))
    except NotFinite as error:
        raise recording.locate_not_finite(conditions.trials, channels) or error from None


def _other_channels(
    recording: Recording, average: Method, channels: Array
) -> list[tuple[Array, Method]]:
    """Bad and auxiliary channels get no denoiser, and an average that keeps them apart."""
    if average.pointwise or average.mixes_channels:
        takes_it = np.full(len(channels), average.pointwise)
    else:
        takes_it = np.array([np.isfinite(recording.trials[:, c]).all() for c in channels], bool)
    parts = [(channels[takes_it], average), (channels[~takes_it], _CHANNEL_BY_CHANNEL)]
    return [(some, method) for some, method in parts if len(some)]


def _join(parts: Sequence[tuple[Array, Averages]]) -> tuple[Array, Averages]:
    """Put the parts' channels in order. The effective trials are the first part's."""
    channels = np.concatenate([some for some, _ in parts])
    order = np.argsort(channels)
    first = parts[0][1]
    if len(parts) == 1 and (np.diff(channels) > 0).all():
        return channels, first

    def side_by_side(arrays: Sequence[Array]) -> Array:
        joined = np.empty((len(arrays[0]), len(channels), arrays[0].shape[2]), arrays[0].dtype)
        for (some, _), array in zip(parts, arrays, strict=True):
            joined[:, np.searchsorted(channels[order], some)] = array
        return joined

    waveforms = side_by_side([averages.waveforms for _, averages in parts])
    by_condition = zip(*(averages.deviations or () for _, averages in parts), strict=True)
    deviations = [side_by_side(arrays) for arrays in by_condition]
    return channels[order], Averages(waveforms, first.effective_trials, deviations or None)


def _degrees_of_freedom(average: Method, conditions: Conditions, averaged: Averaged) -> Array:
    freedom = averaged.averages.effective_trials - 1
    for index, count in enumerate(conditions.counts.tolist()):
        if average.degrees_of_freedom is not None and index not in averaged.too_few:
            freedom[index] = average.degrees_of_freedom(average.function, count)
    return np.maximum(freedom, 1)


def _too_few_flags(conditions: Conditions, too_few: dict[int, str]) -> list[Flag]:
    flags = []
    for index, reason in too_few.items():
        label = conditions.labels[index]
        subject = "The data" if label is None else f"Condition {label!r}"
        message = f"{subject} has too few trials, so it gets the plain mean: {reason}"
        code = "too few trials for the method, so the plain mean"
        flags.append(Flag(code, message, conditions=(index,)))
    return flags


def _describe(estimator: Estimator, fit: _Fit, conditions: Conditions) -> str:
    description = f"erpfast {VERSION}: {estimator.describe(fit.chosen)}"
    if fit.averaged.too_few:
        names = ", ".join(conditions.names[index] for index in fit.averaged.too_few)
        description += f" (too few trials, so the plain mean, for: {names})"
    return description
