"""The labels that assign trials to conditions, and the names of channels."""

from collections.abc import Collection

import numpy as np

from .types import Array, ArrayLike, Label


def is_missing(label: object) -> bool:
    """None, NaN, or pandas' NA, which is neither equal nor unequal to itself."""
    same = label == label
    return label is None or not (isinstance(same, bool | np.bool_) and same)


def encode_labels(labels: ArrayLike | None, n_trials: int, name: str) -> tuple[list[Label], Array]:
    """Return the distinct labels, sorted where they can be, and each trial's index into them."""
    if labels is None:
        return [None], np.zeros(n_trials, np.intp)
    values = np.asarray(labels, dtype=object)
    if values.shape != (n_trials,):
        raise ValueError(
            f"{name} needs one label for each of {n_trials} trials; got shape {values.shape}."
        )
    items = [value.item() if isinstance(value, np.generic) else value for value in values]
    for trial, item in enumerate(items):
        if is_missing(item):
            raise ValueError(
                f"{name} has no label for trial {trial}: {item}. Drop it, or label it."
            )
    distinct = list(dict.fromkeys(items))
    try:
        distinct.sort()
    except TypeError:
        distinct.sort(key=str)
    index = {label: i for i, label in enumerate(distinct)}
    return distinct, np.array([index[item] for item in items], np.intp)


def rows_by_code(codes: Array, n_codes: int) -> list[Array]:
    """The trials that have each code from 0 on, in one sort however many codes there are."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.bincount(codes, minlength=n_codes).cumsum()[:-1])


def label_name(label: object) -> str:
    """One missing value turns a column of whole numbers into floats, but must not rename them."""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def bare_name(name: str) -> str:
    """A channel's name without its case, or the dots with which EDF files pad it."""
    return name.strip(". ").lower()


def find_name(name: str, names: Collection[str]) -> str | None:
    """A channel's or a column's name as ``names`` spell it, unless that leaves a choice."""
    if name in names:
        return name
    alike = [other for other in names if bare_name(other) == bare_name(name)]
    return alike[0] if len(alike) == 1 else None
