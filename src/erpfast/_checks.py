"""Checks on what users pass. Every error names the argument, its value and the way out."""

import math
import sys
from collections.abc import Collection
from importlib import import_module
from numbers import Integral, Real
from typing import Any

import numpy as np

from ._types import Array, ArrayLike, Seed


class TooFewTrials(ValueError):
    """More trials would cure this error."""


def require(module: str, extra: str = "all") -> Any:
    """Import an optional dependency."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.partition('.')[0]}, which comes with erpfast[{extra}]. "
            f'In the erpfast folder, run: pip install ".[{extra}]"'
        ) from error


def check_option(name: str, value: object, options: Collection[str], also: str = "") -> None:
    if not isinstance(value, str) or value not in options:
        listed = ", ".join(map(repr, options))
        raise ValueError(f"{name} must be one of {listed}{also}; got {value!r}.")


def check_count(name: str, value: Any, low: int, high: float = math.inf, hint: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high:,}"
        raise ValueError(
            f"{name} must be a whole number {span}; got {name}={value!r}. {hint}".strip()
        )
    return int(value)


def check_number(
    name: str, value: Any, low: float = -math.inf, high: float = math.inf, *, strict: bool = False
) -> float:
    """Check for a finite number between the bounds; ``strict`` leaves the bounds out."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if math.isfinite(number) and (low < number < high if strict else low <= number <= high):
            return number
    words = ("above", "below") if strict else ("at least", "at most")
    bounds = [f" {w} {b:g}" for w, b in zip(words, (low, high), strict=True) if math.isfinite(b)]
    raise ValueError(f"{name} must be a finite number{' and'.join(bounds)}; got {name}={value!r}.")


def check_channel_count(n_channels: int, method: str, most: int = 1024) -> None:
    if n_channels > most:
        raise ValueError(
            f"{method} takes at most {most:,} channels; got {n_channels:,}. Pick fewer, "
            "or check that the axes are (trials, channels, times)."
        )


def check_times(times: ArrayLike, n_times: int) -> Array:
    values = np.asarray(times, dtype=float)
    if values.shape != (n_times,):
        raise ValueError(
            f"times must hold one time for each of the {n_times} samples; got shape {values.shape}."
        )
    return values


def check_window(name: str, window: Any) -> tuple[float, float]:
    is_pair = np.shape(window) == (2,) and all(isinstance(edge, Real) for edge in window)
    if not is_pair or check_number(name, window[0]) > check_number(name, window[1]):
        raise ValueError(
            f"{name} must be (start, stop), two numbers in seconds, in that order; got {window!r}."
        )
    return float(window[0]), float(window[1])


def generator(random_state: Seed) -> "np.random.Generator":
    if isinstance(random_state, np.random.RandomState):
        random_state = random_state.randint(2**31 - 1)
    elif not isinstance(random_state, np.random.Generator | None):
        check_count("random_state", random_state, 0, hint="A NumPy Generator works too.")
    return np.random.default_rng(random_state)


def is_epochs(data: object) -> bool:
    mne = sys.modules.get("mne")  # not imported here: whoever has Epochs has done so
    return mne is not None and isinstance(data, mne.BaseEpochs)


def is_masked(data: Any) -> bool:
    return hasattr(data, "mask") and np.ma.is_masked(data)  # numpy.ma is slow to import


def as_numbers(data: ArrayLike, name: str) -> Array:
    """Return a plain array of numbers, uncopied where it already is one."""
    if type(data).__module__.startswith("mne."):
        raise TypeError(
            f"{name} must be an array; got MNE's {type(data).__name__}. Pass its .get_data(), "
            "or give Epochs to erpfast.average or erpfast.denoise."
        )
    try:
        array = np.asarray(data)
        if array.dtype == object and data is not None:
            array = array.astype(float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a rectangular array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise TypeError(f"{name} must hold numbers; got dtype {array.dtype}.")
    return array


def as_real(data: Any, name: str) -> Array:
    """Return native float32 or float64, for the methods that mix samples or channels."""
    array = as_numbers(data, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real; got {array.dtype}. Pass .real and .imag in turn.")
    if is_masked(data):
        raise ValueError(
            f"{name} has masked values, the first at {_place(_first(np.ma.getmaskarray(data)))}, "
            "and this method mixes samples. Drop or fill them, or use an average such as tl_mean."
        )
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    return np.require(array, np.float32 if single else np.float64, "A")


def check_trial_axes(shape: tuple[int, ...], name: str) -> None:
    if len(shape) != 3:
        hint = " For one channel, pass x[:, None]." if len(shape) == 2 else ""
        raise ValueError(f"{name} must be (trials, channels, times); got shape {shape}.{hint}")
    if 0 in shape[1:]:
        raise ValueError(f"{name} needs at least one channel and one sample; got shape {shape}.")


def check_trial_count(n_trials: int, minimum: int, method: str) -> None:
    if n_trials < minimum:
        trials = "trial" if minimum == 1 else "trials"
        raise TooFewTrials(f"{method} needs at least {minimum} {trials}; got {n_trials}.")


def as_trials(data: ArrayLike, name: str, method: str, minimum: int) -> Array:
    """Return real (trials, channels, times). Whether they are finite is not checked."""
    trials = as_real(data, name)
    check_trial_axes(trials.shape, name)
    check_trial_count(len(trials), minimum, method)
    return trials


class NotFinite(ValueError):
    value = "NaN"

    @classmethod
    def at(cls, name: str, value: str, index: tuple[Any, ...]) -> "NotFinite":
        error = cls(
            f"{name} has {value} at {_place(index)}, and this method needs finite values. Drop or "
            "interpolate it, or use an average such as tl_mean with nan_policy='omit'."
        )
        error.value = value
        return error


def check_finite(data: Array, name: str, summary: Any = None) -> None:
    """Refuse NaN and infinity. A finite ``summary`` of all the data saves a pass over it."""
    with np.errstate(all="ignore"):
        if np.isfinite(data.sum() if summary is None else summary).all():
            return
    bad = ~np.isfinite(data)
    if bad.any():
        raise NotFinite.at(name, str(data[_first(bad)]).replace("nan", "NaN"), _first(bad))
    if summary is not None:
        raise ValueError(f"{name} reaches {np.abs(data).max():g}, which overflows. Scale it down.")


def _first(flags: Array) -> tuple[Any, ...]:
    return np.unravel_index(flags.argmax(), flags.shape)


def _place(index: tuple[Any, ...]) -> str:
    names = ("trial", "channel", "sample")[-len(index) :]
    return ", ".join(f"{name} {i}" for name, i in zip(names, index[-3:], strict=True))
