"""From columns with a value for each trial to the matrix of a regression."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import NamedTuple

import numpy as np

from .._core.arrays import check_trial_count
from .._core.errors import TooFewTrials
from .._core.labels import encode_labels, is_missing, label_name
from .._core.types import Array, Label

INTERCEPT = "intercept"
MAX_TERMS = 100
_SPARE_TRIALS = 3  # beyond one for each term: with fewer, no trial can be told to be an artifact
_ROUNDING = 1e-13  # a column that varies by less than this share of its size is constant
_REPEATED = 1e-5  # of a column's spread: what storing a copy as float32 leaves of it
_SOLE_SUPPORT = 1e-8  # of 1 - leverage: the fit then passes through that trial whatever it holds


class HoldsText(ValueError):
    """A column does not hold numbers."""


class Design(NamedTuple):
    rows: Array  # the trials that have every value
    matrix: Array  # (rows, terms)
    terms: tuple[Label, ...]
    n_intercepts: int  # the first terms
    n_missing: int  # trials that are left out, since they lack a value


def build_design(columns: Mapping[Label, Array], levels: Mapping[Label, Sequence[Label]]) -> Design:
    """An intercept, a term for each column of numbers, and one for each later level of a category.

    The categories are the columns in ``levels``, which also gives their levels' order.
    """
    is_complete = np.all([has_value(column) for column in columns.values()], axis=0)
    rows = np.flatnonzero(is_complete)
    needs = f"A regression on {_listed(columns)}, with no value missing,"
    check_trial_count(len(rows), 1 + len(columns) + _SPARE_TRIALS, needs)
    terms: list[tuple[Label, Array]] = [(INTERCEPT, np.ones(len(rows)))]
    for name, column in columns.items():
        if name in levels:
            terms += _category_terms(name, column[rows], levels[name])
        else:
            way_out = "For a term for each level, make it a pandas.Categorical."
            terms.append((name, _as_slope_column(name, column[rows], way_out)))
    names = tuple(name for name, _ in terms)
    if repeated := [name for name in names if names.count(name) > 1]:
        raise ValueError(f"design has two terms called {repeated[0]!r}. Rename that column.")
    if len(terms) > MAX_TERMS:
        raise ValueError(f"design may have at most {MAX_TERMS} terms; got {len(terms)}.")
    check_trial_count(len(rows), len(terms) + _SPARE_TRIALS, needs)
    matrix = np.column_stack([values for _, values in terms])
    _check_terms(matrix, names, 1)
    return Design(rows, matrix, names, 1, len(is_complete) - len(rows))


def build_slope_design(name: str, column: Array, groups: Sequence[Array]) -> Design:
    """An intercept for each group of rows, which share no trials, and then the column."""
    present = has_value(column)
    n_missing = sum(int((~present[rows]).sum()) for rows in groups)
    groups = [rows[present[rows]] for rows in groups]
    groups = [rows for rows in groups if len(rows) > 1]  # a lone trial only sets its intercept
    rows = np.sort(np.concatenate([np.empty(0, int), *groups]))
    needs = f"A slope on {name!r}, with no value missing,"
    check_trial_count(len(rows), max(1, len(groups)) + 1 + _SPARE_TRIALS, needs)
    numbers = _as_slope_column(name, column[rows], "Make conditions of it, and contrast those.")
    intercepts = [np.isin(rows, group) for group in groups]
    matrix = np.column_stack([*intercepts, numbers])
    terms = (*["the conditions"] * len(groups), name)
    _check_terms(matrix, terms, len(groups))
    return Design(rows, matrix, terms, len(groups), n_missing)


def has_value(column: Array) -> Array:
    """Empty text is missing too, as in the column of each trial's previous event."""
    if column.dtype.kind in "OU":
        return np.array([not is_missing(value) and value != "" for value in column.tolist()], bool)
    return column == column


def is_text(name: Label, values: Array) -> bool:
    """Whether values, of which none is missing, are text. What is not text must be numbers."""
    if values.dtype.kind in "biuf":
        return False
    items = values.tolist() if values.dtype.kind in "OU" else list(values)
    if values.dtype.kind == "O" and all(isinstance(item, Real | np.bool_) for item in items):
        return False
    if not all(isinstance(item, str | Real) for item in items) or values.dtype.kind not in "OU":
        odd = next((item for item in items if not isinstance(item, str | Real)), items[0])
        raise HoldsText(f"Column {name!r} holds values such as {odd!r}. Turn them into numbers.")
    words = [item for item in items if not _reads_as_number(item)]
    if 2 * len(words) < len(items):
        example = words[0] if words else next(item for item in items if isinstance(item, str))
        raise HoldsText(
            f"Column {name!r} holds numbers that are stored as text, or mixed with text such as "
            f"{example!r}. Store numbers, and leave a missing one empty (NaN)."
        )
    return True


def _reads_as_number(item: str | Real) -> bool:
    try:
        float(item)
    except ValueError:
        return False
    return True


def _as_slope_column(name: Label, values: Array, way_out_of_text: str) -> Array:
    if is_text(name, values):
        raise HoldsText(
            f"Column {name!r} holds text, such as {str(values[0])!r}, and a slope needs numbers. "
            + way_out_of_text
        )
    numbers = values.astype(float)
    if np.isinf(numbers).any():
        raise ValueError(f"Column {name!r} has an infinite value. Make it NaN to leave it out.")
    if np.ptp(numbers) <= _ROUNDING * np.abs(numbers).max():
        raise _constant(name, f"{numbers[0]:g}")
    return numbers


def _category_terms(
    name: Label, values: Array, order: Sequence[Label]
) -> list[tuple[Label, Array]]:
    labels, codes = encode_labels(values, len(values), str(name))
    if len(labels) == 1:
        raise _constant(name, repr(labels[0]))
    counts = np.bincount(codes)
    if counts.min() == 1 or len(labels) > MAX_TERMS:
        raise TooFewTrials(
            f"Column {name!r} is a category with {len(labels)} levels, of which "
            f"{labels[counts.argmin()]!r} has {counts.min()} trial(s). A category may have up to "
            f"{MAX_TERMS} levels, each with at least 2 trials. Pool some, or drop their trials."
        )
    ordered = [label for label in order if label in labels] or labels
    return [(f"{name}[{label_name(label)}]", codes == labels.index(label)) for label in ordered[1:]]


def _constant(name: Label, value: str) -> ValueError:
    return ValueError(
        f"Column {name!r} is constant: it is {value} in every trial that is used. A slope "
        "needs a column that varies."
    )


def _check_terms(matrix: Array, terms: Sequence[Label], n_intercepts: int) -> None:
    """Refuse a term that those before it explain, or that rests on a single trial."""
    scaled = matrix.copy()
    scaled[:, n_intercepts:] -= scaled[:, n_intercepts:].mean(axis=0)
    scaled /= np.abs(scaled).max(axis=0)
    basis, triangle = np.linalg.qr(scaled / np.linalg.norm(scaled, axis=0))
    freedom = 1 - np.square(basis).cumsum(axis=1).max(axis=0)
    for term in range(n_intercepts, len(terms)):
        if abs(triangle[term, term]) < _REPEATED:
            parts = np.abs(np.linalg.solve(triangle[:term, :term], triangle[:term, term]))
            others = [terms[other] for other in np.flatnonzero(parts > _REPEATED**0.5).tolist()]
            listed = terms[0] if n_intercepts > 1 else _listed(others)
            raise ValueError(
                f"Column {terms[term]!r} repeats {listed}: it follows from them in every trial, "
                "so its own part cannot be found. Leave one out."
            )
        if freedom[term] < _SOLE_SUPPORT:
            raise TooFewTrials(
                f"The slope on {terms[term]!r} would rest on one trial alone, so it has no error. "
                "Check that trial's value, or leave the column out."
            )


def _listed(names: Sequence[Label] | Mapping[Label, Array]) -> str:
    return ", ".join(map(repr, names))
