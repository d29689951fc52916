"""Factorial designs, as matrices.

Each person is reduced to orthonormal contrasts of their own cells. Those are fitted by least
squares on the groups, coded to sum to zero, and on the centred covariates. That makes each test
one of type III: every cell counts alike, however many people it has.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from .._core.types import Array

MAX_COLUMNS = 100  # of a model: the groups' cells and the covariates
MAX_CELLS = 1024  # within a person
_FEWEST_FOR_A_SPREAD = 5  # people. Against 12, three with twice the SD give 14% false positives.
_ROUNDING = 1e-8  # of a column's length, and of a leverage


class DesignError(ValueError):
    """The model cannot be fitted to these people."""


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """That some contrasts of each person's cells do not depend on some columns of a model."""

    within: Array  # (contrasts, cells), orthonormal
    basis: Array  # (people, columns), orthonormal. The rest of the model follows what is tested.
    n_tested: int

    @classmethod
    def of(cls, matrix: Array, between: Array, within: Array | None = None) -> Hypothesis:
        """``between`` is (rows, columns): combinations of the coefficients that may be 0."""
        basis, triangle = np.linalg.qr(matrix)
        rotation, lengths = np.linalg.qr(np.linalg.solve(triangle.T, between.T), mode="complete")
        rotation[:, 0] *= np.sign(lengths[0, 0])  # so that t has the contrast's sign
        return cls(np.ones((1, 1)) if within is None else within, basis @ rotation, len(between))

    @property
    def degrees_of_freedom(self) -> tuple[int, int]:
        """Of the effect and of the error, before any correction."""
        n_people, n_columns = self.basis.shape
        return len(self.within) * self.n_tested, len(self.within) * (n_people - n_columns)

    @property
    def is_signed(self) -> bool:
        return self.degrees_of_freedom[0] == 1


class Effect(NamedTuple):
    """A main effect or an interaction."""

    within: tuple[str, ...]
    between: tuple[str, ...]  # factors, or one covariate

    @property
    def name(self) -> str:
        return ":".join(self.within + self.between)


@dataclass(frozen=True, eq=False)
class Design:
    """A person's cells are in the order of ``itertools.product`` over the levels of ``within``."""

    within: Mapping[str, Sequence[str]]  # each factor's levels
    between: Mapping[str, Sequence[str]]
    covariates: tuple[str, ...]
    matrix: Array  # (people, columns)
    columns: Mapping[tuple[str, ...], range]  # of each term. The intercept's is ().
    groups: Array  # each person's cell of the between-person factors, as a number

    @classmethod
    def of(
        cls,
        n_people: int,
        within: Mapping[str, Sequence[str]],
        between: Mapping[str, Sequence[str]],
        covariates: Mapping[str, Array],
    ) -> Design:
        """``within`` has each factor's levels, and the others a value for each person."""
        levels = {name: sorted(set(labels)) for name, labels in between.items()}
        _check_levels(within, levels, len(covariates))
        codes = {
            name: np.array([levels[name].index(label) for label in labels])
            for name, labels in between.items()
        }
        groups = np.zeros(n_people, int)
        for name in levels:
            groups = groups * len(levels[name]) + codes[name]
        _check_cells(groups, levels)

        blocks = {term: np.ones((n_people, 1)) for term in subsets(list(levels))}
        for term in blocks:
            for name in term:
                coded = _contrasts(len(levels[name])).T[codes[name]]
                blocks[term] = (blocks[term][:, :, None] * coded[:, None]).reshape(n_people, -1)
        for name, values in covariates.items():
            _check_covariate(name, values, blocks)
            blocks[name,] = (values - values.mean())[:, None]
        matrix = np.hstack(list(blocks.values()))
        check_leverage(matrix, ", ".join([*levels, *covariates]))
        stops = np.cumsum([block.shape[1] for block in blocks.values()]).tolist()
        columns = dict(zip(blocks, map(range, [0, *stops], stops), strict=False))
        return cls(within, levels, tuple(covariates), matrix, columns, groups)

    @property
    def effects(self) -> list[Effect]:
        """Main effects first."""
        every = [Effect(w, b) for b in self.columns for w in subsets(list(self.within))]
        return sorted(every[1:], key=lambda effect: len(effect.within + effect.between))

    def hypothesis(self, effect: Effect) -> Hypothesis:
        """With two levels of each factor, the effect is the first level minus the second."""
        parts = [
            _contrasts(len(levels)) if name in effect.within else _mean(len(levels))
            for name, levels in self.within.items()
        ]
        between = np.eye(self.matrix.shape[1])[self.columns[effect.between]]
        return Hypothesis.of(self.matrix, between, np.atleast_2d(_cross(parts)))

    def cell_weights(self, chosen: Mapping[str, Array]) -> Array:
        """Weights on a person's cells: those given on some factors' levels, and else a mean."""
        parts = [
            chosen.get(name, np.full(len(levels), 1 / len(levels)))
            for name, levels in self.within.items()
        ]
        return _cross(parts)

    def column_weights(self, term: tuple[str, ...], on_levels: Array | None = None) -> Array:
        """Weights on the coefficients: one column's, or a contrast of a factor's levels."""
        weights = np.zeros(self.matrix.shape[1])
        coded = 1 if on_levels is None else _contrasts(len(on_levels)) @ on_levels
        weights[self.columns[term]] = coded
        return weights


def subsets(names: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """From the empty one up."""
    for size in range(len(names) + 1):
        yield from combinations(names, size)


def leverages(basis: Array) -> Array:
    """How much each person's own value counts in their fit, from an orthonormal basis."""
    return np.square(basis).sum(axis=1)


def is_explained(column: Array, others: Array) -> bool:
    """Whether the other columns, which must be independent, leave only rounding of this one."""
    basis = np.linalg.qr(others)[0]
    left = column - basis @ (basis.T @ column)
    return bool(np.abs(left).max() <= _ROUNDING * np.abs(column).max())


def check_leverage(matrix: Array, description: str) -> None:
    """A person whom the model fits exactly, whatever their value, has no residual to flip."""
    if leverages(np.linalg.qr(matrix)[0]).max() > 1 - _ROUNDING:
        raise DesignError(
            f"With {description}, one of the {len(matrix)} people decides a coefficient alone, so "
            "its error is unknown. Leave out that person, or the column that sets them apart."
        )


def caution_for_groups(sizes: Collection[int]) -> str:
    """Why tests between groups of these sizes may not hold their level; or ""."""
    smallest, largest = min(sizes, default=0), max(sizes, default=0)
    if not 1 < smallest < min(_FEWEST_FOR_A_SPREAD, largest / 2):
        return ""
    return (
        f"A group of {smallest} is compared with one of {largest}. So few people hardly show their "
        "spread, and if it is the larger, p is too low. Do not rely on a p near 0.05."
    )


def _cross(parts: Sequence[Array]) -> Array:
    crossed: Array = np.ones(1)
    for part in parts:
        crossed = np.kron(crossed, part)
    return crossed


def _contrasts(n_levels: int) -> Array:
    """Helmert's, (levels - 1, levels), of length 1: each level against the mean of those after."""
    rows = np.triu(-np.ones((n_levels - 1, n_levels)), 1)
    np.fill_diagonal(rows, np.arange(n_levels - 1, 0, -1))
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def _mean(n_levels: int) -> Array:
    return np.full((1, n_levels), 1 / math.sqrt(n_levels))


def _check_levels(
    within: Mapping[str, Sequence[str]], between: Mapping[str, Sequence[str]], n_covariates: int
) -> None:
    for name, levels in {**within, **between}.items():
        if len(levels) < 2:
            found = f"only the level {levels[0]!r}" if levels else "no level"
            raise DesignError(f"{name} has {found}, and a factor needs two. Leave it out.")
    for factors, extra, most, what in (
        (within, 0, MAX_CELLS, "cells in each person"),
        (between, n_covariates, MAX_COLUMNS, "cells and covariates"),
    ):
        if (count := math.prod(map(len, factors.values())) + extra) > most:
            raise DesignError(
                f"The model of {', '.join(factors) or 'the covariates'} has {count:,} {what}, and "
                f"the limit is {most:,}. Use fewer factors or levels."
            )


def _check_cells(groups: Array, levels: Mapping[str, Sequence[str]]) -> None:
    cells = list(product(*levels.values()))
    for cell, count in zip(cells, np.bincount(groups, minlength=len(cells)), strict=True):
        if count < 2:
            who = "Only one person has" if count else "Nobody has"
            what = " and ".join(f"{n} = {level!r}" for n, level in zip(levels, cell, strict=True))
            way_out = " Merge levels, or leave out a factor." if levels else ""
            raise DesignError(f"{who} {what or 'every cell'}, and a test needs two.{way_out}")


def _check_covariate(name: str, values: Array, blocks: Mapping[tuple[str, ...], Array]) -> None:
    if not np.ptp(values):
        raise DesignError(f"{name} is the same for everyone, so it has no slope. Leave it out.")
    terms = list(blocks)
    alone = ([(), term] for term in terms[1:] if len(term) == 1)
    for used in (*alone, terms):
        if is_explained(values - values.mean(), np.hstack([blocks[term] for term in used])):
            causes = " and ".join(term[0] for term in used if len(term) == 1)
            raise DesignError(
                f"{name} is fully explained by {causes}, so their effects cannot be told apart. "
                "Leave one out."
            )
