"""Check a permutation test's data, neighbours and options, before any work."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._core.arrays import as_numbers, first_true, is_masked
from .._core.checks import check_count, check_number, check_option
from .._core.types import Array, ArrayLike
from .design import Hypothesis
from .permutation_arrangements import count_arrangements
from .permutation_layout import n_cut
from .permutation_result import ALPHA, PermutationSettings

if TYPE_CHECKING:
    from scipy.sparse import csr_array, sparray, spmatrix

Adjacency: TypeAlias = "ArrayLike | sparray | spmatrix"

STATISTICS = ("t", "trimmed")
CORRECTIONS = ("tfce", "cluster", "max")
MAX_PERMUTATIONS = 1_000_000
MAX_SUBJECTS = 10_000  # the kernel counts people and their negatives in 16 bits
MAX_POINTS = 2**22  # with these two, one permutation takes about a second at the most
MAX_VALUES = 2**28
_AXES = "(subjects, channels, times)"


def check_groups(a: ArrayLike, b: ArrayLike | None) -> list[Array]:
    """Return one or two arrays of (subjects, channels, times), uncopied."""
    groups = [_as_group(a, "a")] if b is None else [_as_group(a, "a"), _as_group(b, "b")]
    if groups[0].shape[1:] != groups[-1].shape[1:]:
        raise ValueError(
            f"a and b must have the same channels and times; got shapes {groups[0].shape} and "
            f"{groups[1].shape}, as {_AXES}."
        )
    check_size(sum(map(len, groups)), *groups[0].shape[1:])
    return groups


def _as_group(data: ArrayLike, name: str) -> Array:
    group = as_numbers(data, name)
    if group.dtype.kind == "c":
        raise TypeError(f"{name} must be real; got {group.dtype}. Test its magnitude or real part.")
    if group.ndim != 3 or 0 in group.shape[1:]:
        hint = f" For one channel, pass {name}[:, None]." if group.ndim == 2 else ""
        raise ValueError(f"{name} must be {_AXES}; got shape {group.shape}.{hint}")
    if len(group) < 2:
        raise ValueError(f"{name} needs at least 2 subjects, to have a spread; got {len(group)}.")
    if is_masked(data):
        raise ValueError(f"{name} has masked values. Fill them, or leave those subjects out.")
    return group


def check_size(n_subjects: int, n_channels: int, n_times: int) -> None:
    n_points = n_channels * n_times
    for count, most, what in [
        (n_subjects, MAX_SUBJECTS, "subjects"),
        (n_points, MAX_POINTS, "points (channels × times)"),
        (n_subjects * n_points, MAX_VALUES, "values (subjects × channels × times)"),
    ]:
        if count > most:
            raise ValueError(
                f"permutation_test takes at most {most:,} {what}; got {count:,}. Crop or "
                f"decimate the data, or check that the axes are {_AXES}."
            )


def check_all_finite(groups: Sequence[Array], ch_names: Sequence[str] | None) -> None:
    for name, group in zip("ab", groups, strict=False):
        finite = np.isfinite(group)
        if not finite.all():
            subject, channel, sample = place = first_true(~finite)
            raise ValueError(
                f"{name} has {str(group[place]).replace('nan', 'NaN')} at subject {subject}, "
                f"channel {ch_names[channel] if ch_names else channel}, sample {sample}, and a "
                "permutation test needs everyone at every point. Interpolate it, or leave out "
                "that subject or channel."
            )


def check_adjacency(adjacency: Adjacency | None, n_channels: int, n_times: int) -> csr_array:
    """Return symmetric neighbours, in which no channel is its own."""
    from scipy import sparse

    if adjacency is None:
        return sparse.csr_array((n_channels, n_channels), dtype=bool)
    matrix = as_matrix(adjacency)
    if matrix.shape != (n_channels, n_channels):
        hint = "Build it from the same channels as the data, in the same order."
        if matrix.shape == (n_times, n_times):
            hint = f"The data must be {_AXES}: for MNE's order, pass X.transpose(0, 2, 1)."
        elif matrix.shape == (n_channels * n_times,) * 2:
            hint = "Neighbouring samples are always joined, so do without combine_adjacency."
        raise ValueError(
            f"adjacency must be ({n_channels}, {n_channels}), a row and a column for each "
            f"channel; got shape {matrix.shape}. {hint}"
        )
    one_way = sparse.triu(matrix + matrix.T, k=1)
    return sparse.csr_array(one_way + one_way.T)


def as_matrix(adjacency: Adjacency) -> csr_array:
    """Return a sparse boolean copy."""
    from scipy import sparse

    if isinstance(adjacency, tuple) and any(map(sparse.issparse, adjacency)):
        raise TypeError(
            "adjacency must be a matrix; got a tuple. Of the matrix and the names that "
            "find_ch_adjacency returns, pass the first."
        )
    values = adjacency if sparse.issparse(adjacency) else as_numbers(adjacency, "adjacency")
    if np.ndim(values) != 2:
        raise ValueError(
            f"adjacency must be a matrix of channels by channels; got shape {np.shape(values)}."
        )
    matrix = sparse.csr_array(values, dtype=float, copy=True)
    # Sums of adjacency matrices hold small counts. Anything else would join nearly everything.
    unclear = ~np.isfinite(matrix.data) | (matrix.data != np.abs(matrix.data).round())
    if unclear.any():
        raise ValueError(
            f"adjacency must hold 1 for neighbours and 0 for the rest; got "
            f"{matrix.data[unclear][0]:g}. For distances, pass distances < limit."
        )
    return matrix != 0


def check_settings(
    sizes: tuple[int, ...],
    statistic: str,
    correction: str,
    threshold: float | None,
    tail: int,
    n_permutations: int,
    shuffle_labels: bool,
    hypothesis: Hypothesis | None,
) -> PermutationSettings:
    check_option("statistic", statistic, STATISTICS)
    check_option("correction", correction, CORRECTIONS)
    tail = check_count("tail", tail, -1, 1, "0 tests both signs, 1 positive and -1 negative.")
    if shuffle_labels not in (True, False) or (shuffle_labels and len(sizes) < 2):
        raise ValueError(
            f"shuffle_labels must be False, or True for two groups a and b; got {shuffle_labels!r}."
        )
    freedom = 1, sum(size - 2 * n_cut(size, statistic) - 1 for size in sizes)
    if hypothesis is not None:
        freedom = hypothesis.degrees_of_freedom
        if statistic != "t":
            raise ValueError(f"statistic={statistic!r} takes no design. Leave one of them out.")
        if not hypothesis.is_signed:
            statistic = "F"
            if tail:
                raise ValueError(
                    f"This effect has {freedom[0]} degrees of freedom, and so no sign; got "
                    f"tail={tail}. Leave it out."
                )
    n_permutations = check_count(
        "n_permutations",
        n_permutations,
        1,
        MAX_PERMUTATIONS,
        "If there are no more arrangements than this, all are used.",
    )
    if correction == "cluster":
        threshold = _check_threshold(threshold, freedom, tail)
    elif threshold is not None:
        raise ValueError(
            f"correction={correction!r} has no threshold; got threshold={threshold!r}. Leave it "
            "out, or pass correction='cluster'."
        )
    n_possible = count_arrangements(sizes if shuffle_labels else (sum(sizes),), tail)
    return PermutationSettings(
        statistic=statistic,
        correction=correction,
        threshold=threshold,
        tail=tail,
        n_subjects=sizes,
        n_permutations=min(n_permutations, n_possible),
        exact=n_possible <= n_permutations,
        shuffled_labels=bool(shuffle_labels),
    )


def _check_threshold(threshold: object, freedom: tuple[int, int], tail: int) -> float:
    if threshold is None:
        from scipy.special import fdtri, stdtrit

        if freedom[0] > 1:
            return float(fdtri(*freedom, 1 - ALPHA))
        return float(stdtrit(freedom[1], 1 - (ALPHA / 2 if tail == 0 else ALPHA)))
    if isinstance(threshold, Mapping):
        raise ValueError(
            f"threshold must be a number; got {threshold!r}. For TFCE, which needs no steps "
            "here, pass correction='tfce' and no threshold."
        )
    # For the negative tail MNE wants a negative threshold, and other programs a magnitude.
    return abs(check_number("threshold", threshold, -math.inf if tail == -1 else 0))
