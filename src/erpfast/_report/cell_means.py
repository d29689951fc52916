"""A model's mean in each cell, for its sentences and its interaction plot."""

import numpy as np

from .._core.types import Array
from .._stats.group_tests import within_person_half_width
from .._study.effects import ScoreModel


def cell_means(model: ScoreModel) -> tuple[Array, Array]:
    """The means and the half-widths of their 95% intervals, with an axis for each factor."""
    design = model.design
    shape = [len(levels) for levels in (*design.within.values(), *design.between.values())]
    groups = [model.values[design.groups == group] for group in range(design.groups.max() + 1)]
    means = np.array([values.mean(axis=0) for values in groups])
    half_widths = np.array([within_person_half_width(values[..., None])[:, 0] for values in groups])
    return means.T.reshape(shape), half_widths.T.reshape(shape)


def level_means(model: ScoreModel, factor: str) -> dict[str, float]:
    """Every cell counts alike, as in the test. It is empty if covariates would shift them."""
    factors = {**model.design.within, **model.design.between}
    if factor not in factors or model.design.covariates:
        return {}
    means = np.moveaxis(cell_means(model)[0], list(factors).index(factor), 0)
    return dict(zip(factors[factor], means.reshape(len(means), -1).mean(axis=1), strict=True))
