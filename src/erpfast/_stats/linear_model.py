"""Tests of a score in a factorial design. Values are (people, cells)."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from .._core.types import Array
from .design import Design, Effect, Hypothesis, leverages
from .group_tests import TTest
from .intervals import critical_t, two_sided_p
from .permutation_arrangements import all_arrangements, count_arrangements, random_arrangements
from .permutation_layout import ROUNDING, prepare_model, share_at_least

N_FLIPS = 20_000  # so that p can fall far enough to survive a correction over hundreds of tests
CLASSICAL, WELCH, WILD = "F", "Welch", "wild bootstrap"


class FTest(NamedTuple):
    """All but ``p`` are classical: of type III, with the Greenhouse–Geisser correction."""

    F: float = math.nan
    df1: float = math.nan
    df2: float = math.nan
    epsilon: float = math.nan
    p_classical: float = math.nan
    partial_eta_squared: float = math.nan
    p: float = math.nan
    test: str = ""  # what gave p


def f_test(values: Array, design: Design, effect: Effect, rng: np.random.Generator) -> FTest:
    """Wherever people may differ in their spread, ``p`` does not assume that they are alike."""
    hypothesis = design.hypothesis(effect)
    classical = classical_f_test(values, hypothesis)
    if math.isnan(classical.F) or design.matrix.shape[1] == 1:
        return classical
    if hypothesis.is_signed and design.matrix.shape[1] == 2 and not design.covariates:
        between = design.column_weights(effect.between)
        p = contrast_test(values, design, hypothesis.within[0], between).p
        return classical._replace(p=p, test=WELCH)
    (p,) = wild_bootstrap(values[..., None], hypothesis, rng).tolist()
    return classical._replace(p=p, test=WILD)


def classical_f_test(values: Array, hypothesis: Hypothesis) -> FTest:
    from scipy.special import fdtrc

    contrasts = values @ hypothesis.within.T / (np.abs(values).max() or 1)
    coefficients = hypothesis.basis.T @ contrasts
    residuals = contrasts - hypothesis.basis @ coefficients
    if np.abs(residuals).max() <= ROUNDING:
        return FTest()
    scatter = residuals.T @ residuals
    explained, error = np.square(coefficients[: hypothesis.n_tested]).sum(), np.trace(scatter)
    epsilon = 1.0
    if len(scatter) > 1:
        epsilon = float(error**2 / (len(scatter) * np.square(scatter).sum()))
    df1, df2 = (epsilon * df for df in hypothesis.degrees_of_freedom)
    f = float(explained / df1 / (error / df2))
    p = float(fdtrc(df1, df2, f))
    return FTest(f, df1, df2, epsilon, p, float(explained / (explained + error)), p, CLASSICAL)


def wild_bootstrap(
    values: Array, hypothesis: Hypothesis, rng: np.random.Generator, n_flips: int = N_FLIPS
) -> Array:
    """The p of each of (people, cells, scores), by itself. It is NaN without any spread."""
    observed, flipped = prepare_model(values[:, :, None], hypothesis, rooted=False)
    people = (len(values),)
    if count_arrangements(people, tail=0) <= n_flips:
        batches = all_arrangements(people, tail=0)
    else:
        batches = random_arrangements(people, n_flips, rng)
    null = np.concatenate([flipped.at_every_point(batch).copy() for batch in batches])
    null[0] = observed
    p = [share_at_least(column, column[0]) for column in null.T]
    return np.where(observed > 0, p, np.where(null.any(axis=0), 1, np.nan))


def contrast_test(values: Array, design: Design, on_cells: Array, on_columns: Array) -> TTest:
    """One combination of the coefficients, with its HC2 error and Satterthwaite's freedom.

    For one group this is the paired t-test, and for two it is Welch's. The effect size is in SDs
    of what the model leaves of the people's scores.
    """
    scores = values @ on_cells
    basis, triangle = np.linalg.qr(design.matrix)
    weights = basis @ np.linalg.solve(triangle.T, on_columns)  # of each person, in the estimate
    mean = float(weights @ scores)
    residuals, left = scores - basis @ (basis.T @ scores), 1 - leverages(basis)
    if np.abs(residuals).max() <= ROUNDING * np.abs(values).max():
        return TTest(mean, mean, mean)

    def by_group(each: Array) -> Array:
        return np.bincount(design.groups, each)

    squares = np.square(weights / np.abs(weights).max())
    parts = by_group(np.square(weights * residuals) / left)
    if not parts.any():
        return TTest(mean, mean, mean)
    # A group is worth fewer people where some weigh more than others, as they do in a slope.
    with np.errstate(invalid="ignore"):
        worth = by_group(squares) ** 2 / by_group(squares**2 / left)
    df = float(1 / np.nansum((parts / parts.sum()) ** 2 / worth))
    error = math.sqrt(parts.sum())
    half_width, t = float(critical_t(df)) * error, mean / error
    effect_size = mean / math.sqrt(np.square(residuals).sum() / left.sum())
    return TTest(
        mean, mean - half_width, mean + half_width, t, df, float(two_sided_p(t, df)), effect_size
    )


def slope(values: Array, design: Design, effect: Effect) -> TTest | None:
    """A covariate's slope: of the cells' mean, or of the first level minus the second."""
    is_covariate = len(effect.between) == 1 and effect.between[0] in design.covariates
    if not is_covariate or any(len(design.within[name]) > 2 for name in effect.within):
        return None
    on_cells = design.cell_weights(dict.fromkeys(effect.within, np.array([1.0, -1.0])))
    return contrast_test(values, design, on_cells, design.column_weights(effect.between))


def pairs(values: Array, design: Design, factor: str) -> Iterator[tuple[str, str, TTest]]:
    """Each of a factor's levels minus each later one, averaged over the other factors."""
    levels = {**design.within, **design.between}[factor]
    unit = np.eye(len(levels))
    for first, second in combinations(range(len(levels)), 2):
        difference = unit[first] - unit[second]
        if factor in design.within:
            weights = design.cell_weights({factor: difference}), design.column_weights(())
        else:
            weights = design.cell_weights({}), design.column_weights((factor,), difference)
        yield levels[first], levels[second], contrast_test(values, design, *weights)
