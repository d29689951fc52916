"""The arrangements of people that a permutation test tries.

An arrangement has a byte for each person: 1 to keep their sign, or to be in the first group.
``sizes`` has the number of people in the one sample, or in each of the two groups.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np

from .._core.types import Array

_BATCH = 4096  # arrangements held at once: work for many threads, in little memory


def count_arrangements(sizes: tuple[int, ...], tail: int) -> int:
    """With two tails, flipping every sign changes nothing, so one person's is held fixed."""
    if len(sizes) == 2:
        return math.comb(sum(sizes), sizes[0])
    return int(2 ** (sizes[0] - 1 if tail == 0 else sizes[0]))


def smallest_p(sizes: tuple[int, ...], tail: int) -> float:
    """With two tails, groups of equal size always tie with the same groups swapped."""
    swappable = tail == 0 and len(sizes) == 2 and sizes[0] == sizes[1]
    return (2 if swappable else 1) / count_arrangements(sizes, tail)


def observed_arrangement(sizes: tuple[int, ...]) -> Array:
    """Return (1, people)."""
    return (np.arange(sum(sizes)) < sizes[0]).astype(np.uint8)[None]


def all_arrangements(sizes: tuple[int, ...], tail: int) -> Iterator[Array]:
    """Yield batches of (arrangements, people), the observed one first."""
    n_people, total = sum(sizes), count_arrangements(sizes, tail)
    first_groups = combinations(range(n_people), sizes[0])
    for start in range(0, total, _BATCH):
        numbers = np.arange(start, min(start + _BATCH, total))[:, None]
        if len(sizes) == 1:
            flipped = (numbers >> np.arange(n_people)) & 1
            yield (1 - flipped).astype(np.uint8)
        else:
            batch = np.zeros((len(numbers), n_people), np.uint8)
            for arrangement, members in zip(batch, islice(first_groups, len(batch)), strict=True):
                arrangement.put(members, 1)
            yield batch


def random_arrangements(
    sizes: tuple[int, ...], total: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield batches of (arrangements, people): the observed one, and then independent draws."""
    observed = observed_arrangement(sizes)
    for start in range(0, total, _BATCH):
        shape = (min(_BATCH, total - start), sum(sizes))
        if len(sizes) == 1:
            batch = rng.integers(2, size=shape, dtype=np.uint8)
        else:
            batch = np.repeat(observed, shape[0], axis=0)
            rng.permuted(batch, axis=1, out=batch)
        if start == 0:
            batch[:1] = observed
        yield batch
