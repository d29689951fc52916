"""Read the ``design`` and ``contrast`` of a permutation test."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import product
from numbers import Real
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np

from .._core.arrays import as_numbers
from .._core.labels import is_missing, label_name
from .._core.types import Array, ArrayLike
from .design import MAX_COLUMNS, Design, Effect, Hypothesis, check_leverage, is_explained

if TYPE_CHECKING:
    import pandas as pd

DesignLike: TypeAlias = "ArrayLike | Mapping[str, ArrayLike] | pd.DataFrame"
SUBJECT = "subject"  # the column that says whose each row is
INTERCEPT = "intercept"


class Model(NamedTuple):
    hypothesis: Hypothesis
    rows: Array  # (people, cells): where each is in the data


def read_design(design: DesignLike, contrast: str | ArrayLike | None, n_rows: int) -> Model:
    """Weights go with a matrix, which is taken as it is. A name goes with a table."""
    is_table = isinstance(design, Mapping) or hasattr(design, "columns")
    table: dict[str, object] = {"design": design}
    if is_table:
        table = {str(name): design[name] for name in design}  # type: ignore[index, union-attr]
    if contrast is None or isinstance(contrast, str):
        if not is_table and np.ndim(design) != 1:  # type: ignore[arg-type]
            raise ValueError(
                "With a matrix as design, contrast must have a weight for each of its columns, "
                f"such as [0, 1]; got {contrast!r}. To name an effect, pass a table."
            )
        return _of_table({n: _column(n, values, n_rows) for n, values in table.items()}, contrast)
    columns = [as_numbers(values, f"design's {name}") for name, values in table.items()]  # type: ignore[arg-type]
    return _of_matrix(
        np.column_stack(columns or [np.empty(0)]), as_numbers(contrast, "contrast"), n_rows
    )


def _of_matrix(matrix: Array, contrast: Array, n_rows: int) -> Model:
    if matrix.ndim != 2 or len(matrix) != n_rows or not 0 < matrix.shape[1] <= MAX_COLUMNS:
        raise ValueError(
            f"design must have a row for each of {n_rows} subjects, and at most {MAX_COLUMNS} "
            f"columns; got shape {matrix.shape}."
        )
    weights = np.atleast_2d(contrast)
    if weights.ndim != 2 or weights.shape[1] != matrix.shape[1] or not len(weights):
        raise ValueError(
            f"contrast must have a weight for each of design's {matrix.shape[1]} columns, or "
            f"several rows of them; got shape {contrast.shape}."
        )
    for name, values, part in (("design", matrix, "column"), ("contrast", weights.T, "row")):
        if values.dtype.kind == "c" or not np.isfinite(values).all():
            raise ValueError(f"{name} must hold finite, real numbers.")
        for index in range(values.shape[1]):
            if is_explained(values[:, index].astype(float), values[:, :index].astype(float)):
                raise ValueError(
                    f"{name}'s {part} {index} is 0, or a combination of those before it. Leave "
                    "it out."
                )
    matrix = matrix.astype(float)
    check_leverage(matrix, "this design")
    return Model(Hypothesis.of(matrix, weights.astype(float)), np.arange(n_rows)[:, None])


def _column(name: str, values: object, n_rows: int) -> Array:
    """Return floats for numbers, and text for all else."""
    items = np.asarray(values, dtype=object)
    if items.shape != (n_rows,):
        raise ValueError(
            f"design's {name} must have a value for each of the data's {n_rows} rows; got shape "
            f"{items.shape}."
        )
    for row, item in enumerate(items):
        if is_missing(item) or item in (np.inf, -np.inf):
            raise ValueError(f"design's {name} has {item} in row {row}. Leave that subject out.")
    is_category = str(getattr(values, "dtype", "")) == "category"
    if not is_category and all(isinstance(i, Real) and not isinstance(i, bool) for i in items):
        return items.astype(float)
    return np.array(list(map(label_name, items)))


def _of_table(table: dict[str, Array], contrast: str | None) -> Model:
    if not table:
        raise ValueError("design has no columns. Leave it out, to test the mean against zero.")
    n_rows = len(next(iter(table.values())))
    subjects = table.pop(SUBJECT, np.arange(n_rows))
    names, firsts, people = np.unique(subjects, return_index=True, return_inverse=True)
    if INTERCEPT in table and len(set(table[INTERCEPT])) == 1:  # the model has its own
        del table[INTERCEPT]
    within = {
        name: list(map(label_name, values.tolist()))
        for name, values in table.items()
        if (values != values[firsts][people]).any()
    }
    constant = {name: values[firsts] for name, values in table.items() if name not in within}
    design = Design.of(
        len(names),
        {name: sorted(set(labels)) for name, labels in within.items()},
        {name: values.tolist() for name, values in constant.items() if values.dtype.kind == "U"},
        {name: values for name, values in constant.items() if values.dtype.kind != "U"},
    )
    cells = list(zip(*within.values(), strict=True)) or [()] * n_rows
    rows = _rows_by_cell(design, list(map(label_name, names.tolist())), people, cells)
    return Model(design.hypothesis(_find_effect(design, contrast)), rows)


def _rows_by_cell(
    design: Design, names: Sequence[str], people: Array, cells: Sequence[tuple[str, ...]]
) -> Array:
    places = {cell: place for place, cell in enumerate(product(*design.within.values()))}
    columns = np.array([places[cell] for cell in cells])
    counts = np.zeros((len(names), len(places)), int)
    np.add.at(counts, (people, columns), 1)
    for person, place in np.argwhere(counts != 1)[:1]:
        levels = zip(design.within, list(places)[place], strict=True)
        cell = " and ".join(f"{name} = {level!r}" for name, level in levels)
        raise ValueError(
            f"In design, subject {names[person]} has {counts[person, place]} rows"
            f"{cell and ' with '}{cell}, and needs one. Every column that varies within a subject "
            "is a factor, and everyone needs each combination of their levels once."
        )
    rows = np.empty_like(counts)
    rows[people, columns] = np.arange(len(cells))
    return rows


def _find_effect(design: Design, contrast: str | None) -> Effect:
    effects = design.effects
    if contrast is None and len(effects) == 1:
        return effects[0]
    if contrast == INTERCEPT:
        return Effect((), ())
    for effect in effects:
        if sorted(effect.name.split(":")) == sorted(map(str.strip, (contrast or "").split(":"))):
            return effect
    known = ", ".join(map(repr, [*(effect.name for effect in effects), INTERCEPT]))
    raise ValueError(f"contrast must be one of {known:.500}, or weights; got {contrast!r}.")
