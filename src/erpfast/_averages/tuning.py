"""Choose the setting of a rank-weighted average from the data."""

import math
from collections.abc import Callable
from functools import partial
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from .._core.arrays import as_trials, check_finite
from .._core.checks import check_option, check_times, generator
from .._core.types import Array, ArrayLike, AverageFunction, MethodLike, Reduced, Seed
from . import rank_weights
from .ranked import median, tanh_mean, tl_mean, trim_mean, winsorized_mean

_FOLDS = 5
_MAX_CUTS = 256  # with more possible cuts than this, they are tried in geometric steps
_BLOCK_VALUES = 1 << 21  # sorted at a time
# A setting of tanh_mean is its steepness k * (n + 1), and s as a share of the largest weight.
_STEEPNESS_GRID = np.geomspace(200, 1, 16).tolist()
_SHIFT_GRID = (0, 0.2, 0.4, 0.6, 0.8)
_TANH_BOUNDS = [(0.1, 1000), (0, 0.99)]
_TUNABLE: dict[str, AverageFunction] = {
    "trimmed": trim_mean,
    "winsorized": winsorized_mean,
    "tl": tl_mean,
    "tanh": tanh_mean,
}


_Setting: TypeAlias = tuple[float, ...]


class _Family(NamedTuple):
    """Candidate settings, in a form that carries from one count of trials to another."""

    settings: list[_Setting]
    weights: Callable[[int, _Setting], Array]
    keywords: Callable[[int, _Setting], dict[str, float]]

    def table(self, n: int, settings: list[_Setting]) -> Array:
        table = np.array([self.weights(n, setting) for setting in settings])
        return table / table.sum(axis=1, keepdims=True)


def tune(
    trials: ArrayLike,
    method: MethodLike,
    *,
    objective: str = "error",
    times: ArrayLike | None = None,
    random_state: Seed = 0,
) -> "partial[Reduced]":
    """Find the best setting of a rank-weighted average for these trials.

    Parameters
    ----------
    trials
        Shape (trials, channels, times), with at least 5 trials.
    method
        ``"trimmed"``, ``"winsorized"``, ``"tl"`` or ``"tanh"``, or the function itself.
    objective
        ``"error"`` minimises the error against the median of held-out trials, over 5 folds.
        ``"snr"`` maximises the variance after the stimulus over that before it, as Leonowicz
        et al. do. It overfits, so tune on other trials than those you average.
    times
        The time of each sample. ``"snr"`` needs it. With it, ``"error"`` counts only
        the samples from time 0 on.
    random_state
        Seeds the folds.

    Returns
    -------
    functools.partial
        The average with its setting, which ``.keywords`` shows. To carry ``tanh_mean``
        to another number of trials n, hold ``k * (n + 1)`` and ``s``.

    Examples
    --------
    >>> trials = np.random.default_rng(0).standard_cauchy((40, 2, 200))
    >>> tuned = tune(trials, "tl")
    >>> tuned.keywords["trim"] > 1, tuned(trials).shape
    (True, (2, 200))
    """
    name = next((key for key, function in _TUNABLE.items() if method is function), method)
    name = check_option("method", name, _TUNABLE)
    check_option("objective", objective, ("error", "snr"))
    data = as_trials(trials, "trials", "tune", _FOLDS)
    check_finite(data, "trials")
    n, rng = len(data), generator(random_state)
    after = None if times is None else check_times(times, data.shape[-1]) >= 0

    if objective == "snr":
        if after is None or min(after.sum(), (~after).sum()) < 2:
            raise ValueError(
                "objective='snr' needs times, with two or more before 0 and two or more after; "
                f"got {'times=None' if after is None else f'{after.sum()} of {after.size} after'}."
            )
        family = _family(name, n)
        best = _best_snr(np.sort(data, axis=0), after, family, refine=name == "tanh")
    else:
        if after is not None and not after.any():
            raise ValueError("times has no sample from 0 on. Leave times out to use every sample.")
        family = _family(name, n - math.ceil(n / _FOLDS))
        best = _least_error(data if after is None else data[..., after], family, rng)
    return partial(_TUNABLE[name], **family.keywords(n, best))


def _family(name: str, n: int) -> _Family:
    if name == "tanh":
        return _Family(
            list(product(_STEEPNESS_GRID, _SHIFT_GRID)),
            lambda n, setting: rank_weights.tanh(n, **_tanh_keywords(n, setting)),
            _tanh_keywords,
        )
    cuts = np.arange((n + 1) // 2)
    if len(cuts) > _MAX_CUTS:
        cuts = np.unique(np.geomspace(1, len(cuts), _MAX_CUTS).round().astype(int)) - 1
    if name == "tl":
        return _Family(
            [(cut,) for cut in cuts.tolist()],
            lambda n, setting: rank_weights.tl(n, int(setting[0]), int(setting[0])),
            lambda _, setting: {"trim": setting[0]},
        )
    formula = rank_weights.trimmed if name == "trimmed" else rank_weights.winsorized
    # Rounded up, so that int(proportion * n) gives the cut back.
    scale = 10 ** (len(str(n)) + 1)
    proportions = [0.0] + [(cut * scale // n + 1) / scale for cut in cuts.tolist()[1:]]
    return _Family(
        [(proportion,) for proportion in proportions],
        lambda n, setting: formula(n, setting[0], setting[0]),
        lambda _, setting: {"proportiontocut": setting[0]},
    )


def _tanh_keywords(n: int, setting: _Setting) -> dict[str, float]:
    steepness, shift = map(float, setting)
    k = steepness / (n + 1)
    return {"k": k, "s": shift * math.tanh(k * ((n + 1) // 2))}


def _least_error(data: Array, family: _Family, rng: "np.random.Generator") -> _Setting:
    n = len(data)
    flat, folds = data.reshape(n, -1), rng.permutation(n) % _FOLDS
    errors = np.zeros(len(family.settings))
    width = max(1, _BLOCK_VALUES // n)
    for fold in range(_FOLDS):
        held_out = folds == fold
        table = family.table(n - int(held_out.sum()), family.settings)
        for start in range(0, flat.shape[1], width):
            block = flat[:, start : start + width]
            # A held-out mean would hold the mean blink, and count its removal as error.
            residuals = block[~held_out] - median(block[held_out]).astype(float)
            residuals.sort(axis=0)
            errors += held_out.sum() * np.square(table @ residuals).sum(axis=1)
    return family.settings[int(errors.argmin())]


def _best_snr(ordered: Array, after: Array, family: _Family, refine: bool) -> _Setting:
    def loss(setting: _Setting) -> float:
        average = np.tensordot(family.table(len(ordered), [setting])[0], ordered, 1)
        noise, signal = (average[:, part].var(axis=1).sum() for part in (~after, after))
        return noise / signal if signal else math.inf

    best = min(family.settings, key=loss)
    if not refine or not 0 < loss(best) < math.inf:
        return best
    from scipy.optimize import minimize

    found = minimize(lambda x: math.log(loss(x)), best, method="Nelder-Mead", bounds=_TANH_BOUNDS)
    return tuple(found.x)
