"""An average and a denoiser together, with their settings."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

from .._averages import CUSTOM, find_average
from .._core.checks import check_window
from .._core.method import Method
from .._core.types import MethodLike, Window
from .._denoisers import Denoiser, find_denoiser

_NOT_SETTINGS = ("axis", "nan_policy", "keepdims")  # unless they are given


@dataclass(frozen=True)
class Estimator:
    average: Method
    denoiser: Denoiser | None = None
    baseline_regression: Window | Literal["past"] | None = None

    @classmethod
    def of(
        cls,
        method: MethodLike,
        denoiser: str | Denoiser | None = None,
        baseline_regression: Window | None = None,
    ) -> Estimator:
        """From the arguments that users give."""
        if isinstance(baseline_regression, str):
            raise ValueError(
                f"baseline_regression must be a window here; got {baseline_regression!r}. Epochs "
                'have lost their past, so "past" is for studies of continuous recordings.'
            )
        if baseline_regression is not None:
            baseline_regression = check_window("baseline_regression", baseline_regression)
        model = None if denoiser is None else find_denoiser(denoiser)
        return cls(find_average(method), model, baseline_regression)

    @property
    def is_plain(self) -> bool:
        """The plain mean keeps a baseline and a reference as they are."""
        return self.average.is_linear and self.denoiser is None and not self.baseline_regression

    @property
    def is_pointwise(self) -> bool:
        """Each sample of each channel is estimated on its own."""
        return self.average.pointwise and self.denoiser is None and not self.baseline_regression

    @property
    def has_pseudo_trials(self) -> bool:
        return self.average.has_pseudo_trials and self.denoiser is None

    def with_fixed_settings(self, chosen: Mapping[str, float]) -> Estimator:
        """A copy that no longer chooses these settings by cross-validation."""
        if self.denoiser is None or not chosen or self.denoiser.__sklearn_is_fitted__():
            return self
        return replace(self, denoiser=self.denoiser._clone(**chosen))

    def describe(self, chosen: Mapping[str, float] | None = None) -> str:
        """All that a reader needs to repeat it."""
        parts = [f"method={describe_average(self.average)}"]
        if self.denoiser is not None:
            parts.append(f"denoiser={describe_denoiser(self.denoiser, chosen)}")
        if self.baseline_regression is not None:
            parts.append(f"baseline_regression={self.baseline_regression}")
        return ", ".join(parts)


def describe_average(average: Method) -> str:
    function = average.bare_function
    settings = {}
    if average.name != CUSTOM:
        parameters = inspect.signature(function).parameters.values()
        optional = (p for p in parameters if p.default is not p.empty)
        settings = {p.name: p.default for p in optional if p.name not in _NOT_SETTINGS}
    if isinstance(average.function, partial):
        settings |= average.function.keywords
    return _as_call(getattr(function, "__name__", type(function).__name__), settings)


def describe_denoiser(denoiser: Denoiser, chosen: Mapping[str, float] | None = None) -> str:
    return _as_call(type(denoiser).__name__, {**denoiser.get_params(), **(chosen or {})})


def short_name(method: MethodLike | None, denoiser: str | Denoiser | None) -> str:
    """A label for a figure, in the user's own words where those were names."""
    if method is not None and not isinstance(method, str):
        method = describe_average(find_average(method))
    return " + ".join(str(part) for part in (method, denoiser) if part is not None)


def _as_call(name: str, settings: Mapping[str, object]) -> str:
    return f"{name}({', '.join(f'{key}={value!r}' for key, value in settings.items())})"
