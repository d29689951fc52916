"""An average and a denoiser together, applied to the conditions of a recording."""

import inspect
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from .._averages import AVERAGES, Average, find_average
from .._averages.reduction import Draws
from .._base.config import VERSION
from .._base.errors import TooFewTrials
from .._base.labels import label_name
from .._base.notices import warn, without_warnings
from .._base.types import Array, MethodLike
from .._denoisers import Denoiser, find_denoiser
from .recording import Recording, take

Conditions = Mapping[Any, Array]


class Estimator:
    def __init__(self, method: MethodLike, denoiser: str | Denoiser | None) -> None:
        self.average = find_average(method)
        self.denoiser = None if denoiser is None else find_denoiser(denoiser)
        self.fitted: Denoiser | None = None  # by the latest estimate
        self.fell_back: list[Any] = []  # the conditions that got the plain mean in it

    @property
    def is_plain(self) -> bool:
        """The plain mean keeps a baseline and a reference as they are."""
        return self.denoiser is None and self.average.is_mean

    def settled(self) -> "Estimator":
        """A copy that holds fixed what the latest estimate chose by cross-validation."""
        if self.fitted is None or self.fitted is self.denoiser:
            return Estimator(self.average.function, self.denoiser)
        return Estimator(self.average.function, self.fitted._clone(**self.fitted._settled()))

    def describe(self) -> str:
        described = f"erpfast {VERSION}: method={describe_call(self.average)}"
        if self.denoiser is not None:
            described += f", denoiser={describe_denoiser(self.fitted or self.denoiser)}"
        if self.fell_back:
            names = ", ".join("all" if c is None else label_name(c) for c in self.fell_back)
            described += f" (too few trials, so the plain mean, for: {names})"
        return described

    def channels_needed(self, recording: Recording, wanted: Array) -> Array:
        """The channels that the wanted ones depend on."""
        needed, denoiser = [wanted], self.denoiser
        mixes = denoiser is not None and (
            denoiser._mixes_channels or denoiser.__sklearn_is_fitted__()
        )
        if (mixes or self.average.mixes_channels) and np.isin(wanted, recording.good).any():
            needed.append(recording.good)
        if not self.is_plain and np.isin(wanted, recording.referenced).any():
            needed.append(recording.referenced)
        return np.unique(np.concatenate(needed))

    def estimate(self, recording: Recording, conditions: Conditions, wanted: Array) -> Array:
        """Return (conditions, wanted channels, times)."""
        channels = self.channels_needed(recording, wanted)
        self.fitted, self.fell_back = None, []
        good = np.isin(channels, recording.good)
        if self.average.pointwise and self.denoiser is None:
            good[:] = True
        parts = []
        if good.any():
            parts.append(self._good(recording, conditions, channels[good]))
        if not good.all():
            parts.append(self._others(recording, conditions, channels[~good]))
        order = np.argsort(np.r_[channels[good], channels[~good]])
        waveforms = np.concatenate(parts, axis=1).take(order, axis=1)
        if not self.is_plain:
            recording.restore(waveforms, channels, recording.baseline)
        return waveforms.take(np.searchsorted(channels, wanted), axis=1)

    def _good(self, recording: Recording, conditions: Conditions, channels: Array) -> Array:
        trials = take(recording.trials, channels)
        with recording.locating_errors(np.concatenate(list(conditions.values())), channels):
            if self.denoiser is None:
                return self._each(self.average, trials, conditions)
            check_fitted_channels(self.denoiser, recording)
            self.fitted = fit(self.denoiser, trials, conditions)
            if self.fitted._linear:
                refitted = self.fitted is not self.denoiser
                means = self.fitted._known_averages(self.average.function) if refitted else None
                if means is None:
                    means = self._each(self.average, trials, conditions)
                return self.fitted.transform(means)
            clean = ((label, self.fitted.transform(trials[r])) for label, r in conditions.items())
            return np.array([self._one(self.average, x, None, label) for label, x in clean])

    def _others(self, recording: Recording, conditions: Conditions, channels: Array) -> Array:
        """Bad and auxiliary channels get no denoiser, and an average that keeps them apart."""
        trials, average = take(recording.trials, channels), self.average
        if not average.pointwise and (average.mixes_channels or not np.isfinite(trials).all()):
            average = AVERAGES["tl"]
        fell_back = list(self.fell_back)
        with without_warnings():
            waveforms = self._each(average, trials, conditions)
        self.fell_back = fell_back
        return waveforms

    def _each(self, average: Average, trials: Array, conditions: Conditions) -> Array:
        return np.array(
            [self._one(average, trials, rows, label) for label, rows in conditions.items()]
        )

    def _one(self, average: Average, trials: Array, rows: Array | None, label: Any) -> Array:
        try:
            waveform = _apply(average, trials, rows)
        except TooFewTrials as error:
            self.fell_back.append(label)
            subject = "The data" if label is None else f"Condition {label!r}"
            warn(f"{subject} has too few trials, so it gets the plain mean: {error}")
            waveform = _apply(AVERAGES["mean"], trials, rows)
        if np.shape(waveform) != trials.shape[1:]:
            raise ValueError(
                f"method must reduce the first axis, to {trials.shape[1:]}; it gave "
                f"{np.shape(waveform)}. For a NumPy function, use functools.partial(f, axis=0)."
            )
        return np.asarray(waveform)


def _apply(average: Average, trials: Array, rows: Array | None) -> Any:
    if rows is None or np.array_equal(rows, np.arange(len(trials))):
        return average.function(trials if average.is_ours else trials.copy())
    if average.pointwise and not average.is_mean and type(trials) is np.ndarray:
        return average.function(Draws(trials, rows[None]))[0]
    return average.function(trials[rows])


def check_fitted_channels(denoiser: Denoiser, recording: Recording) -> None:
    n_good, n_all = len(recording.good), recording.trials.shape[1]
    if denoiser.__sklearn_is_fitted__() and denoiser.n_channels_ != n_good < n_all:
        raise ValueError(
            f"denoiser was fitted to {denoiser.n_channels_} channels, but only {n_good} of these "
            f"{n_all} are good data channels. Fit it to epochs.get_data('data'), which leaves out "
            "the rest, or pass it unfitted."
        )


def fit(denoiser: Denoiser, trials: Array, conditions: Conditions) -> Denoiser:
    """One fit for all conditions. A denoiser that is fitted already is used as it is."""
    if denoiser.__sklearn_is_fitted__():
        return denoiser
    rows = np.concatenate(list(conditions.values()))
    labels = np.repeat(np.arange(len(conditions)), [len(part) for part in conditions.values()])
    order = np.argsort(rows, kind="stable")
    whole = np.array_equal(rows[order], np.arange(len(trials)))
    return denoiser._clone().fit(trials if whole else trials[rows[order]], labels[order])


def settings(average: Average) -> dict[str, Any]:
    """The parameters that a reader needs to repeat the average."""
    given = average.function.keywords if isinstance(average.function, partial) else {}
    if not average.is_ours:
        return dict(given)
    parameters = inspect.signature(average.root).parameters.values()
    defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
    return {
        k: v for k, v in defaults.items() if k not in ("axis", "nan_policy", "keepdims")
    } | given


def describe_call(average: Average) -> str:
    name = getattr(average.root, "__name__", type(average.root).__name__)
    return f"{name}({', '.join(f'{key}={value!r}' for key, value in settings(average).items())})"


def describe_denoiser(denoiser: Denoiser) -> str:
    chosen = denoiser._settled() if denoiser.__sklearn_is_fitted__() else {}
    parameters = denoiser.get_params() | chosen
    return f"{type(denoiser).__name__}({', '.join(f'{k}={v!r}' for k, v in parameters.items())})"


def short_name(method: Any, denoiser: Any) -> str:
    """A label for a figure, in the user's own words where those were names."""
    if callable(method):
        method = describe_call(find_average(method))
    return " + ".join(str(part) for part in (method, denoiser) if part is not None)
