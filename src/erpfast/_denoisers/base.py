"""What all denoisers share: validation, and scikit-learn's protocol without scikit-learn."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self

from .._base.arrays import as_real, as_trials, check_finite, check_trial_axes
from .._base.labels import encode_labels
from .._base.threads import single_threaded_blas
from .._base.types import Array, ArrayLike

_FORMAT = 1  # of the pickled state


class NotFitted(ValueError, AttributeError):
    """Has the bases of scikit-learn's NotFittedError."""


class Denoiser(ABC):
    """Fitted to trials, and then a filter for any waveform with the same channels."""

    _linear: ClassVar[bool] = True  # filtering trials and averaging them can swap places
    _mixes_channels: ClassVar[bool] = True
    _fixed_length: ClassVar[bool] = False  # the fit is tied to the samples of the epoch
    _min_trials: ClassVar[int] = 2

    n_channels_: int
    n_times_: int

    @abstractmethod
    def _fit(self, trials: Array, labels: Array) -> None:
        """Labels count from 0. It is for the fit to check that the trials are finite."""

    @abstractmethod
    def _transform(self, trials: Array) -> Array: ...

    def _settled(self) -> dict[str, Any]:
        """The settings that the fit chose by cross-validation."""
        return {}

    def _known_averages(self, average: object) -> Array | None:
        """Each condition's average by that function, if the fit has computed it anyway."""
        return None

    def fit(self, X: ArrayLike, y: ArrayLike | None = None) -> Self:
        """Fit to X (trials, channels, times). With a condition label per trial in y, one
        filter is fitted that treats all the conditions alike."""
        return self._checked_fit(X, y)

    def transform(self, X: ArrayLike) -> Array:
        """Filter trials, or one (channels, times) waveform. The result has the same shape."""
        data, trials = self._checked_input(X)
        with single_threaded_blas():
            return self._transform(trials).astype(data.dtype, copy=False).reshape(data.shape)

    def fit_transform(self, X: ArrayLike, y: ArrayLike | None = None) -> Array:
        """Fit, and filter the same trials. For statistics over trials, use `denoise` instead."""
        return self.fit(X, y).transform(X)

    def _checked_fit(self, X: ArrayLike, y: ArrayLike | None, **extra: Any) -> Self:
        trials = as_trials(X, "X", type(self).__name__, self._min_trials)
        fresh = self._clone()  # a fit that fails or is interrupted leaves self as it was
        with single_threaded_blas():
            fresh._fit(trials, encode_labels(y, len(trials), "y")[1], **extra)
        fresh.n_channels_, fresh.n_times_ = trials.shape[1:]
        vars(self).update(vars(fresh))
        return self

    def _checked_input(self, X: ArrayLike) -> tuple[Array, Array]:
        name = type(self).__name__
        if not self.__sklearn_is_fitted__():
            raise NotFitted(f"This {name} is not fitted yet. Call fit(trials) first.")
        data = as_real(X, "X")
        trials = data[None] if data.ndim == 2 else data
        check_trial_axes(trials.shape, "X")
        fitted = (self.n_channels_, self.n_times_ if self._fixed_length else trials.shape[2])
        if trials.shape[1:] != fitted or not len(trials):
            raise ValueError(
                f"This {name} was fitted to {self.n_channels_} channels and {self.n_times_} "
                f"samples, but X has shape {data.shape}. Pass matching trials, or fit again."
            )
        check_finite(data, "X")
        return data, trials

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments."""
        return {name: getattr(self, name) for name in self._defaults()}

    def set_params(self, **params: Any) -> Self:
        """Change the constructor's arguments. They take effect at the next fit."""
        if unknown := params.keys() - self._defaults().keys():
            raise ValueError(
                f"Invalid parameter {min(unknown)!r} for {type(self).__name__}; "
                f"it has {list(self._defaults())}."
            )
        vars(self).update(params)
        return self

    @classmethod
    def _defaults(cls) -> dict[str, Any]:
        return getattr(cls.__init__, "__kwdefaults__", None) or {}

    def _clone(self, **changes: Any) -> Self:
        return type(self)(**self.get_params() | changes)

    def __repr__(self) -> str:
        shown = [
            f"{name}={value!r}"
            for name, value in self.get_params().items()
            if repr(value) != repr(self._defaults()[name])
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_format": _FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["_format"] > _FORMAT:
            raise ValueError(
                f"This {type(self).__name__} is from a later erpfast. Upgrade erpfast."
            )
        vars(self).update({name: value for name, value in state.items() if name != "_format"})

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_channels_")

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(preserves_dtype=["float64", "float32"]),
            input_tags=InputTags(two_d_array=False, three_d_array=True),
        )
