"""What all denoisers share: validation, and scikit-learn's protocol without scikit-learn."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self, TypeVar, overload

import numpy as np

from .._core.arrays import as_real, as_trials, check_finite, check_trial_axes
from .._core.labels import encode_labels
from .._core.optional import is_epochs, is_evoked
from .._core.threads import single_threaded_blas
from .._core.trial_power import TrialPower
from .._core.types import Array, ArrayLike
from .gross_trials import leave_out_gross_trials
from .named_channels import channels_to_fit, filter_by_name, values_by_name

if TYPE_CHECKING:
    import mne
    from sklearn.utils import Tags

MneObject = TypeVar("MneObject", "mne.BaseEpochs", "mne.Evoked")

_FORMAT = 1  # of the pickled state


class NotFitted(ValueError, AttributeError):
    """Has the bases of scikit-learn's NotFittedError."""


class Subset(NamedTuple):
    """The trials of one fit."""

    rows: Array  # in rising order
    labels: Array  # their conditions, counted from 0


class Denoiser(ABC):
    """Fitted to trials, and then a filter for any waveform with the same channels."""

    _linear: ClassVar[bool] = True  # filtering trials and averaging them can swap places
    _mixes_channels: ClassVar[bool] = True
    _fixed_length: ClassVar[bool] = False  # the fit is tied to the samples of the epoch
    _min_trials: ClassVar[int] = 2
    _withstands_artifacts: ClassVar[bool] = False  # if not, gross trials stay out of the fit
    _builds_on_adaptive_mean: ClassVar[bool] = False  # `_fit` then takes one that is at hand

    n_channels_: int
    n_times_: int
    ch_names_: list[str] | None = None  # known only after a fit to Epochs

    @abstractmethod
    def _fit(self, trials: Array, labels: Array) -> None:
        """Labels count from 0. It is for the fit to check that the trials are finite."""

    @abstractmethod
    def _transform(self, trials: Array) -> Array: ...

    def _first_pass(self, trials: Array, labels: Array) -> tuple[TrialPower, dict[str, object]]:
        """How loud the trials are, and what else of that pass `_fit` can take as keywords."""
        return TrialPower.of(trials), {}

    def _chosen_settings(self) -> dict[str, float]:
        """The settings that the fit chose by cross-validation."""
        return {}

    def fit(self, X: ArrayLike | mne.BaseEpochs, y: ArrayLike | None = None) -> Self:
        """Fit to X: an array (trials, channels, times), or the good data channels of Epochs.

        With a condition label per trial in y, one filter is fitted that treats all the
        conditions alike. Trials with gross artifacts are left out, with a warning.
        """
        return self._checked_fit(X, y)

    @overload
    def transform(self, X: ArrayLike) -> Array: ...
    @overload
    def transform(self, X: MneObject) -> MneObject: ...
    def transform(self, X: ArrayLike | MneObject) -> Array | MneObject:
        """Filter trials, or one (channels, times) waveform. The result has the same shape.

        Epochs or an Evoked give a filtered copy. After a fit to Epochs, their channels are
        matched by name, in any order, and those that the fit never saw stay as they are.
        """
        if is_epochs(X) or is_evoked(X):
            self._check_fitted()
            return filter_by_name(X, self.ch_names_, self.n_channels_, self.transform)
        data, trials = self._checked_input(X)
        with single_threaded_blas():
            return self._transform(trials).astype(data.dtype, copy=False).reshape(data.shape)

    def fit_transform(
        self, X: ArrayLike | MneObject, y: ArrayLike | None = None
    ) -> Array | MneObject:
        """Fit, and filter the same trials. For statistics over trials, use `denoise` instead."""
        return self.fit(X, y).transform(X)

    def _checked_fit(
        self, X: ArrayLike | mne.BaseEpochs, y: ArrayLike | None, **segments: ArrayLike | None
    ) -> Self:
        """``segments`` are further trials that a fit takes, such as EASA's noise."""
        names = None
        if is_epochs(X):
            X, y, names = channels_to_fit(X, y)
        trials = as_trials(X, "X", type(self).__name__, self._min_trials)
        labels = encode_labels(y, len(trials), "y")[1]
        given: dict[str, object] = {}
        if not self._withstands_artifacts:
            trial_power, given = self._first_pass(trials, labels)
            kept = leave_out_gross_trials(trial_power, type(self).__name__)
            if not kept.all():
                check_finite(trials, "X")
                trials, labels = trials[kept], np.unique(labels[kept], return_inverse=True)[1]
                given = {}
        for key, value in segments.items():
            given[key] = values_by_name(value, names, trials.shape[1])
        # A fit that fails or is interrupted leaves self as it was.
        vars(self).update(vars(self._fitted_copy(trials, labels, **given)), ch_names_=names)
        return self

    def _fitted_copy(self, trials: Array, labels: Array, **given: object) -> Self:
        """Fit to exactly these trials."""
        copy = self._clone()
        with single_threaded_blas():
            copy._fit(
                as_trials(trials, "X", type(self).__name__, self._min_trials), labels, **given
            )
        copy.n_channels_, copy.n_times_ = trials.shape[1:]
        return copy

    def _fitted_copies(self, trials: Array, subsets: Sequence[Subset]) -> Iterator[Self]:
        """Fit to each subset in turn. A denoiser whose fits can share work overrides this."""
        for rows, labels in subsets:
            yield self._fitted_copy(trials[rows], labels)

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFitted(
                f"This {type(self).__name__} is not fitted yet. Call fit(trials) first."
            )

    def _checked_input(self, X: ArrayLike | MneObject) -> tuple[Array, Array]:
        """Return X as an array, and a view of that with an axis for trials."""
        self._check_fitted()
        data = as_real(values_by_name(X, self.ch_names_, self.n_channels_), "X")
        trials = data[None] if data.ndim == 2 else data
        check_trial_axes(trials.shape, "X")
        fitted = (self.n_channels_, self.n_times_ if self._fixed_length else trials.shape[2])
        if trials.shape[1:] != fitted or not len(trials):
            raise ValueError(
                f"This {type(self).__name__} was fitted to {self.n_channels_} channels and "
                f"{self.n_times_} samples, but X has shape {data.shape}. Pass matching trials, or "
                "fit again."
            )
        check_finite(data, "X")
        return data, trials

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: object) -> Self:
        """Change the constructor's arguments. They take effect at the next fit."""
        if unknown := params.keys() - self._defaults().keys():
            raise ValueError(
                f"Invalid parameter {min(unknown)!r} for {type(self).__name__}; "
                f"it has {list(self._defaults())}."
            )
        vars(self).update(params)
        return self

    @classmethod
    def _defaults(cls) -> dict[str, object]:
        return getattr(cls.__init__, "__kwdefaults__", None) or {}

    def _clone(self, **changes: object) -> Self:
        return type(self)(**self.get_params() | changes)

    def __repr__(self) -> str:
        shown = [
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(self._defaults()[name])
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["_format"] > _FORMAT:
            raise ValueError(
                f"This {type(self).__name__} is from a later erpfast. Upgrade erpfast."
            )
        vars(self).update({name: value for name, value in state.items() if name != "_format"})

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_channels_")

    def __sklearn_tags__(self) -> Tags:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(preserves_dtype=["float64", "float32"]),
            input_tags=InputTags(two_d_array=False, three_d_array=True),
        )
