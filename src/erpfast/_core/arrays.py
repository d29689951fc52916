"""Turn what users pass into arrays of trials, and say what is wrong where that fails."""

import numpy as np

from .errors import NotFinite, TooFewTrials, describe_place
from .types import Array, ArrayLike


def is_masked(data: object) -> bool:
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


def as_real(data: ArrayLike, name: str) -> Array:
    """Return native float32 or float64, for the methods that mix samples or channels."""
    array = as_numbers(data, name)
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real; got {array.dtype}. Pass .real and .imag in turn.")
    if is_masked(data):
        place = describe_place(first_true(np.ma.getmaskarray(np.ma.asarray(data))))
        raise ValueError(
            f"{name} has masked values, the first at {place}, and this method mixes samples. "
            "Drop or fill them, or use an average such as tl_mean."
        )
    single = array.dtype.kind == "f" and array.dtype.itemsize <= 4
    return np.require(array, np.float32 if single else np.float64, "A")


def as_trials(data: ArrayLike, name: str, method: str, minimum: int) -> Array:
    """Return real (trials, channels, times). Whether they are finite is not checked."""
    trials = as_real(data, name)
    check_trial_axes(trials.shape, name)
    check_trial_count(len(trials), minimum, method)
    return trials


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


def check_finite(data: Array, name: str, summary: Array | None = None) -> None:
    """Refuse NaN and infinity. A finite ``summary`` of all the data saves a pass over it."""
    with np.errstate(all="ignore"):
        if np.isfinite(data.sum() if summary is None else summary).all():
            return
    bad = ~np.isfinite(data)
    if bad.any():
        raise NotFinite.at(name, float(data[first_true(bad)]), first_true(bad))
    if summary is not None:
        raise ValueError(f"{name} reaches {np.abs(data).max():g}, which overflows. Scale it down.")


def first_true(flags: Array) -> tuple[int, ...]:
    return tuple(map(int, np.unravel_index(flags.argmax(), flags.shape)))


def take_channels(data: Array, channels: Array) -> Array:
    """Select along the last axis but one, without a copy if the channels are neighbours."""
    if len(channels) and (np.diff(channels) == 1).all():
        return data[..., channels[0] : channels[-1] + 1, :]
    return data.take(channels, axis=-2)


def take_trials(data: Array, rows: Array, channels: Array) -> Array:
    """Select trials and channels at once, without a copy if both are neighbours."""
    if len(rows) and (np.diff(rows) == 1).all():
        return take_channels(data[rows[0] : rows[-1] + 1], channels)
    return data[np.ix_(rows, channels)]


def reciprocal(values: Array) -> Array:
    """One over each value, but zero for zero, so that flat channels drop out."""
    return 1 / np.where(values > 0, values, np.inf)


def holds_any(samples: Array, first: Array, last: Array) -> Array:
    """Whether any of these sorted samples lies in each range, with both its ends."""
    return np.searchsorted(samples, first, "left") < np.searchsorted(samples, last, "right")
