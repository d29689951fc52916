"""Permutation tests over all channels and times, on arrays.

Inside, the statistic is turned so that a one-tailed test always looks for positive values.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core.checks import check_times, generator
from .._core.flags import warn
from .._core.types import Array, ArrayLike, Seed
from .design import caution_for_groups
from .permutation_arrangements import all_arrangements, random_arrangements, smallest_p
from .permutation_checks import (
    Adjacency,
    check_adjacency,
    check_all_finite,
    check_groups,
    check_settings,
)
from .permutation_design import DesignLike, Model, read_design
from .permutation_layout import (
    TIE,
    as_map,
    prepare_grid,
    prepare_model,
    prepare_statistic,
    share_at_least,
)
from .permutation_result import ALPHA, PermutationSettings, PermutationTest

if TYPE_CHECKING:
    from .._kernels.clusters import Grid, Statistic


def permutation_test_of_arrays(
    a: ArrayLike,
    b: ArrayLike | None = None,
    *,
    design: DesignLike | Model | None = None,
    contrast: str | ArrayLike | None = None,
    adjacency: Adjacency | None = None,
    ch_names: Sequence[str] | None = None,
    times: ArrayLike | None = None,
    statistic: str = "t",
    correction: str = "tfce",
    threshold: float | None = None,
    tail: int = 0,
    n_permutations: int = 5000,
    random_state: Seed = 0,
    shuffle_labels: bool = False,
    n_maps: int = 1,
) -> PermutationTest:
    """Test (subjects, channels, times), as `erpfast.stats.permutation_test` describes.

    ``ch_names`` and ``times``, in seconds, only label the result. p is corrected by Bonferroni for
    ``n_maps`` such tests.
    """
    groups = check_groups(a, b)
    sizes, (n_channels, n_times) = tuple(map(len, groups)), groups[0].shape[1:]
    model = _check_model(design, contrast, sizes)
    if model is not None:
        sizes = (len(model.rows),)
    hypothesis = model.hypothesis if model else None
    settings = check_settings(
        sizes, statistic, correction, threshold, tail, n_permutations, shuffle_labels, hypothesis
    )
    rng = generator(random_state)
    seconds = None if times is None else check_times(times, n_times).copy()
    names = None if ch_names is None else tuple(map(str, ch_names))
    if names is not None and len(names) != n_channels:
        raise ValueError(f"ch_names must name each of {n_channels} channels; got {len(names)}.")
    grid = prepare_grid(check_adjacency(adjacency, n_channels, n_times), n_times)
    check_all_finite(groups, names)
    _warn_if_powerless(settings)

    sign = -1 if tail == -1 else 1
    # TFCE takes √F, since its exponents were chosen for heights like those of t.
    rooted = settings.statistic != "F" or correction == "tfce"
    if model is None:
        wild = len(sizes) == 2 and not shuffle_labels
        if wild and (caution := caution_for_groups(sizes)):
            warn("a very small group", caution)
        heights, prepared = prepare_statistic(groups, statistic, sign, wild=wild)
        _warn_of_effects_without_spread(groups, as_map(heights, n_channels), names)
    else:
        values = groups[0][model.rows]
        heights, prepared = prepare_model(values, model.hypothesis, rooted=rooted, sign=sign)
    sides = [heights, -heights] if tail == 0 else [heights]
    scores = _scores(sides, grid, settings)

    null = _null(prepared, grid, settings, rng)
    null[0] = scores.max()  # from the data, and not from their residuals
    p = np.minimum(n_maps * share_at_least(null, scores), 1)
    in_clusters = scores > 0 if correction == "cluster" else p < ALPHA
    labels = _label([in_clusters & (side > 0) for side in sides], grid)
    if settings.statistic == "F" and rooted:
        heights = np.square(heights)
    return PermutationTest(
        statistic=as_map(sign * heights + 0.0, n_channels),  # adding 0 turns -0 into 0
        p=as_map(p, n_channels),
        null=null,
        times=seconds,
        ch_names=names,
        settings=settings,
        _labels=as_map(labels, n_channels),
    )


def _check_model(
    design: DesignLike | Model | None, contrast: str | ArrayLike | None, sizes: tuple[int, ...]
) -> Model | None:
    if design is None:
        if contrast is not None:
            raise ValueError(f"contrast goes with a design; got only contrast={contrast!r}.")
        return None
    if len(sizes) == 2:
        raise ValueError(
            "design takes the place of b. Put everyone in a, and their group in design."
        )
    return design if isinstance(design, Model) else read_design(design, contrast, sizes[0])


def _beyond(threshold: float) -> float:
    """A point that ties with the threshold stays out, whichever way it was rounded."""
    return threshold + TIE * max(threshold, 1)


def _label(chosen_by_sign: Sequence[Array], grid: Grid) -> Array:
    labels = np.zeros(len(chosen_by_sign[0]), np.intp)
    for chosen in chosen_by_sign:
        labels[chosen] = labels.max() + grid.label(chosen.view(np.uint8))[chosen]
    return labels


def _scores(sides: Sequence[Array], grid: Grid, settings: PermutationSettings) -> Array:
    """What each point holds against the null: its cluster's mass, its TFCE or its own height."""
    if settings.correction == "tfce":
        return np.max([grid.enhance(side) for side in sides], axis=0)
    heights = np.max(sides, axis=0)
    if settings.threshold is None:
        return heights
    labels = _label([side > _beyond(settings.threshold) for side in sides], grid)
    return np.where(labels > 0, np.bincount(labels, heights)[labels], 0)


def _null(
    prepared: Statistic, grid: Grid, settings: PermutationSettings, rng: np.random.Generator
) -> Array:
    """The largest score under each arrangement."""
    two_sided = settings.tail == 0

    def largest(batch: Array) -> Array:
        if settings.correction == "tfce":
            return prepared.largest_tfce(batch, two_sided, grid)
        if settings.threshold is None:
            return prepared.largest(batch, two_sided)
        return prepared.largest_mass(batch, two_sided, grid, _beyond(settings.threshold))

    if settings.exact:
        batches = all_arrangements(settings.arranged, settings.tail)
    else:
        batches = random_arrangements(settings.arranged, settings.n_permutations, rng)
    return np.concatenate([largest(batch) for batch in batches])


def _warn_if_powerless(settings: PermutationSettings) -> None:
    lowest = smallest_p(settings.arranged, settings.tail)
    if lowest >= ALPHA:
        people = " and ".join(map(str, settings.n_subjects))
        warn(
            "too few subjects",
            f"With {people} subjects, p cannot fall below {lowest:.3g}, so no effect can reach "
            f"p < {ALPHA}. With two tails, that takes 6 subjects, or 7 with shuffled labels.",
        )
    elif 1 / settings.n_permutations >= ALPHA:
        warn(
            "too few permutations",
            f"With n_permutations={settings.n_permutations}, p cannot fall below "
            f"{1 / settings.n_permutations:.3g}, so no effect can reach p < {ALPHA}. Ask for "
            "1,000 or more.",
        )


def _warn_of_effects_without_spread(
    groups: Sequence[Array], heights: Array, ch_names: Sequence[str] | None
) -> None:
    """Points that are 0 in everyone, such as a reference channel's, are no cause for a warning."""
    channels, samples = np.nonzero(heights == 0)
    values = [group[:, channels, samples] for group in groups]
    # Whatever is trimmed, a group without spread has most of its people at its median.
    medians = [np.sort(group, axis=0)[len(group) // 2] for group in values]
    suspect = medians[0] != (medians[1] if len(groups) == 2 else 0)
    for group, median in zip(values, medians, strict=True):
        suspect &= (group == median).mean(axis=0) > 0.5
    if suspect.any():
        channel, sample = channels[suspect][0], samples[suspect][0]
        warn(
            "no spread between subjects",
            f"At {suspect.sum():,} of the points the subjects have the same value, so there is no "
            f"standard error, and the statistic is taken as 0. The first is channel "
            f"{ch_names[channel] if ch_names else channel}, sample {sample}. Check that no "
            "subject's data were repeated or filled in.",
        )
