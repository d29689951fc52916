"""``regress``."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.checks import nearest_names
from .._core.config import VERSION
from .._core.flags import warn
from .._core.optional import is_epochs
from .._core.recording import Recording
from .._core.types import Array, ArrayLike, Label, Picks
from .._estimate.design import build_design
from .._estimate.regression import METHOD, estimate_terms
from .._mne.from_mne import load_epochs
from .._mne.to_mne import to_evoked
from .inputs import open_data

if TYPE_CHECKING:
    import mne
    import pandas as pd

_EVENT_COLUMNS = ("event", "previous_event", "next_event")  # names, even if they look like numbers


@dataclass(frozen=True)
class Regression:
    """What `regress` returns. Each value is an Evoked for Epochs, or else (channels, times)."""

    coefficients: dict[Label, Any]
    errors: dict[Label, Any]


def regress(
    data: ArrayLike | mne.BaseEpochs,
    design: str | Sequence[str] | Mapping[str, ArrayLike] | pd.DataFrame | Array,
    *,
    picks: Picks = None,
) -> Regression:
    """Regress every sample on columns such as reaction time, with no rejection limit.

    On each channel, a trial counts less the noisier it is, and gross artifacts count for nothing.
    The errors are HC3, and allow for the weights' dependence on the data. The baseline, an average
    reference and applied projectors are restored.

    Parameters
    ----------
    data
        An array (trials, channels, times), or `mne.Epochs`.
    design
        Names of metadata columns, and ``"event"``. Or a table with a row for each trial: a
        DataFrame, a dict of columns, or an array, whose terms are called 0, 1 and so on. An
        intercept is always added. Trials with a missing value are left out, with a warning. A
        column that is constant, is text or repeats others is refused.
    picks
        The channels to return, as for `average`.

    Returns
    -------
    Regression
        ``.coefficients[term]`` and their standard ``.errors[term]``, as Evokeds or arrays. A column
        of numbers is one term, in the data's unit for each unit of the column. ``"event"``, or a
        pandas Categorical, has a term such as ``"event[unrelated]"`` for each level but the first,
        from which it is the difference. ``"intercept"`` is the waveform where all others are 0.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> rt = rng.uniform(0.3, 0.9, 400)
    >>> trials = rng.standard_normal((400, 2, 50)) + 5 * rt[:, None, None]
    >>> trials[::10] += 1000
    >>> fit = regress(trials, {"rt": rt})
    >>> print(fit.coefficients["rt"].mean().round(), fit.errors["rt"].mean().round(1))
    5.0 0.3
    """
    names = _as_names(design)
    columns, levels = ({}, {}) if names else _read_table(design)
    if is_epochs(data) and columns:
        n_given = len(data.events)
        data, kept = load_epochs(data, np.arange(n_given))  # loading may drop epochs
        kept = np.asarray(kept, int)
        columns = {name: c[kept] if len(c) == n_given else c for name, c in columns.items()}
    recording, _, picked, epochs, template = open_data(data, None, picks)
    if names:
        columns = {name: find_column("design", name, recording) for name in names}
        assert epochs is not None
        levels = dict.fromkeys(_EVENT_COLUMNS, ())
        if epochs.metadata is not None:
            levels |= _category_levels({name: epochs.metadata.get(name) for name in names})

    n_trials = len(recording.trials)
    for name, column in columns.items():
        if len(column) != n_trials:
            raise ValueError(
                f"design needs a row for each of {n_trials} trials; {name!r} has {len(column)}."
            )
    model = build_design(columns, levels)
    if model.n_missing:
        warn(
            "trials with a missing value",
            f"{model.n_missing} of {n_trials} trials lack a value in design, and are left out.",
        )
    coefficients, errors = estimate_terms(recording, model, picked)

    def by_term(waveforms: Array, kind: str) -> dict[Label, Any]:
        pairs = zip(model.terms, waveforms, strict=True)
        if template is None:
            return dict(pairs)
        template.kind = kind
        description = f"erpfast {VERSION}: {METHOD} on {', '.join(map(str, columns))}"
        return {
            term: to_evoked(template, waveform, str(term), len(model.rows), description)
            for term, waveform in pairs
        }

    return Regression(by_term(coefficients, "average"), by_term(errors, "standard_error"))


def find_column(argument: str, name: str, recording: Recording) -> Array:
    """The column of the trials' table that an argument names."""
    if not recording.has_names:
        raise ValueError(
            f"{argument}={name!r} needs MNE Epochs. With an array, give a table such as "
            f"{{{name!r}: values}}."
        )
    if name not in recording.table:
        nearest = ", ".join(nearest_names(name, recording.table))
        raise ValueError(f"{argument} has the unknown column {name!r}. The nearest are {nearest}.")
    return recording.table[name]


def _as_names(design: object) -> list[str]:
    """Empty for anything but names."""
    listed = [design] if isinstance(design, str) else design
    if hasattr(listed, "items") or not np.iterable(listed):
        return []
    items = list(listed)
    if not all(isinstance(item, str) for item in items):
        return []
    if repeated := [name for name in items if items.count(name) > 1]:
        raise ValueError(f"design repeats the column {str(repeated[0])!r}. Name each column once.")
    return [str(name) for name in items]


def _read_table(design: Any) -> tuple[dict[Label, Array], dict[Label, Sequence[Label]]]:
    table = design.to_frame() if hasattr(design, "to_frame") else design
    if isinstance(table, np.ndarray) and table.ndim in (1, 2) and len(table):
        table = dict(enumerate(table.reshape(len(table), -1).T))
    pairs = list(table.items()) if hasattr(table, "items") else []
    if not pairs:
        raise ValueError(
            "design must be names of metadata columns, or a table such as {'rt': values} or a "
            f"DataFrame, with at least one column; got {type(design).__name__}."
        )
    columns: dict[Label, Array] = {}
    for name, values in pairs:
        if name in columns:
            raise ValueError(f"design repeats the column {name!r}. Name each column once.")
        # In a list, NumPy would turn a NaN among text into the text "nan".
        columns[name] = np.asarray(values, None if hasattr(values, "dtype") else object)
        if np.ma.isMaskedArray(values):
            columns[name] = np.array(values.tolist(), object)  # with None where it is masked
        if columns[name].ndim != 1:
            raise ValueError(
                f"design needs one value for each trial; {name!r} has shape {columns[name].shape}."
            )
    return columns, dict.fromkeys(_EVENT_COLUMNS, ()) | _category_levels(dict(pairs))


def _category_levels(table: Mapping[Label, Any]) -> dict[Label, Sequence[Label]]:
    """The levels, in order, of the columns that are pandas Categoricals."""
    dtypes = {name: getattr(column, "dtype", object) for name, column in table.items()}
    return {name: list(d.categories) for name, d in dtypes.items() if hasattr(d, "categories")}
