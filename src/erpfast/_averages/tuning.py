"""Choose the setting of a rank-weighted average from the data."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._base.arrays import as_trials, check_finite
from .._base.checks import check_option, check_times, generator
from .._base.types import Array, ArrayLike, MethodLike, Seed
from . import rank_weights
from .ranked import median, tanh_mean, tl_mean, trim_mean, winsorized_mean

_FOLDS = 5
_MAX_CUTS = 256
_BLOCK_VALUES = 1 << 21
_TUNABLE: dict[str, Callable[..., Any]] = {
    "trimmed": trim_mean,
    "winsorized": winsorized_mean,
    "tl": tl_mean,
    "tanh": tanh_mean,
}


class _Family(NamedTuple):
    """Candidate settings, in a form that carries from one count of trials to another."""

    settings: list[Any]
    weights: Callable[[int, Any], Array]
    keywords: Callable[[int, Any], dict[str, Any]]

    def table(self, n: int, settings: list[Any]) -> Array:
        table = np.array([self.weights(n, setting) for setting in settings])
        return table / table.sum(axis=1, keepdims=True)


def tune(
    trials: ArrayLike,
    method: MethodLike,
    *,
    objective: str = "error",
    times: ArrayLike | None = None,
    random_state: Seed = 0,
) -> "partial[Any]":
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
    name: Any = next((key for key, function in _TUNABLE.items() if method is function), method)
    check_option("method", name, _TUNABLE)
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
        # A setting is k * (n + 1), and s as a share of the largest weight.
        grid = [(steep, s) for steep in np.geomspace(200, 1, 16) for s in (0, 0.2, 0.4, 0.6, 0.8)]
        return _Family(grid, lambda n, x: rank_weights.tanh(n, **_tanh(n, x)), _tanh)
    cuts: Any = np.arange((n + 1) // 2)
    if len(cuts) > _MAX_CUTS:
        cuts = np.unique(np.geomspace(1, len(cuts), _MAX_CUTS).round().astype(int)) - 1
    if name == "tl":
        return _Family(
            cuts.tolist(), lambda n, p: rank_weights.tl(n, p, p), lambda _, p: {"trim": p}
        )
    formula = rank_weights.trimmed if name == "trimmed" else rank_weights.winsorized
    # Rounded up, so that int(proportion * n) gives the cut back.
    scale = 10 ** (len(str(n)) + 1)
    proportions = [0.0] + [(cut * scale // n + 1) / scale for cut in cuts.tolist()[1:]]
    return _Family(proportions, lambda n, p: formula(n, p, p), lambda _, p: {"proportiontocut": p})


def _tanh(n: int, setting: Any) -> dict[str, Any]:
    k = float(setting[0]) / (n + 1)
    return {"k": k, "s": float(setting[1]) * math.tanh(k * ((n + 1) // 2))}


def _least_error(data: Array, family: _Family, rng: "np.random.Generator") -> Any:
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


def _best_snr(ordered: Array, after: Array, family: _Family, refine: bool) -> Any:
    def loss(setting: Any) -> float:
        average = np.tensordot(family.table(len(ordered), [setting])[0], ordered, 1)
        noise, signal = (average[:, part].var(axis=1).sum() for part in (~after, after))
        return noise / signal if signal else math.inf

    best = min(family.settings, key=loss)
    if not refine or not 0 < loss(best) < math.inf:
        return best
    from scipy.optimize import minimize

    bounds = [(0.1, 1000), (0, 0.99)]
    return minimize(lambda x: math.log(loss(x)), best, method="Nelder-Mead", bounds=bounds).x
