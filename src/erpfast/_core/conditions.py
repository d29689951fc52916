"""Which trials are averaged together."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .flags import warn
from .labels import encode_labels, is_missing, label_name, rows_by_code
from .recording import Recording
from .types import Array, ArrayLike, By, Contrasts, Label


@dataclass(frozen=True)
class Conditions:
    """Conditions may share trials, as "aud" does with "aud/left". None is empty."""

    labels: tuple[Label, ...]
    rows: tuple[Array, ...]  # each condition's trials
    # If the first few conditions hold every trial once, and a denoiser is to be fitted to them.
    n_leading: int | None = None
    is_bootstrap: bool = False  # trials then repeat within a condition

    @classmethod
    def of(cls, rows: Mapping[Label, Array] | Mapping[str, Array]) -> Conditions:
        found = {label: trials for label, trials in rows.items() if len(trials)}
        return cls(tuple(found), tuple(found.values()))

    @classmethod
    def all_trials(cls, n_trials: int) -> Conditions:
        return cls((None,), (np.arange(n_trials),))

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple("all" if label is None else label_name(label) for label in self.labels)

    @cached_property
    def counts(self) -> Array:
        return np.array([len(rows) for rows in self.rows])

    @cached_property
    def trials(self) -> Array:
        """Every trial that is in some condition, once."""
        return np.unique(np.concatenate(self.rows))

    @cached_property
    def cells(self) -> tuple[Array, ...]:
        """The trials, split so that those of a cell are in the same conditions.

        Where conditions share no trials, these are the conditions themselves.
        """
        if self.is_bootstrap or len(self.trials) == self.counts.sum():
            return self.rows
        cell_of = np.zeros(self.trials[-1] + 1, int)
        n_cells = 1
        for rows in self.rows:
            old_cells, places = np.unique(cell_of[rows], return_inverse=True)
            cell_of[rows] = n_cells + places
            n_cells += len(old_cells)
        distinct, codes = np.unique(cell_of[self.trials], return_inverse=True)
        cells = [self.trials[places] for places in rows_by_code(codes, len(distinct))]
        return tuple(sorted(cells, key=lambda rows: rows[0]))

    @property
    def classes(self) -> tuple[Array, ...]:
        """The groups of trials, sharing none, that a denoiser is fitted to."""
        return self.cells if self.n_leading is None else self.rows[: self.n_leading]

    def share_trials(self, names: Sequence[str]) -> bool:
        rows = np.concatenate([self.rows[self.names.index(name)] for name in names])
        return len(np.unique(rows)) < len(rows)

    def weights(self, contrasts: Contrasts) -> dict[str, dict[int, float]]:
        """Each condition and then each contrast, as weights on the conditions' indices."""
        place = {name: index for index, name in enumerate(self.names)}
        return {name: {index: 1.0} for name, index in place.items()} | {
            name: {place[condition]: weight for condition, weight in weights.items()}
            for name, weights in contrasts.items()
        }

    def take(self, places: Sequence[Array], *, is_bootstrap: bool = False) -> Conditions:
        """The same conditions with some of their trials, given by place within each."""
        rows = tuple(every[chosen] for every, chosen in zip(self.rows, places, strict=True))
        return Conditions(self.labels, rows, self.n_leading, is_bootstrap)


def find_conditions(recording: Recording, by: By) -> Conditions:
    """Split the trials by their event, by a column of their table, or by one label each."""
    n_trials = len(recording.trials)
    if by is None:
        return Conditions.all_trials(n_trials)
    if not isinstance(by, str):
        return _by_label(by, n_trials)
    if not recording.has_names:
        raise ValueError(f"by={by!r} needs MNE Epochs. With an array, give one label per trial.")
    if by == "event":
        return Conditions.of(recording.events)
    if by not in recording.table:
        columns = [column for column in recording.table if column != "event"]
        raise ValueError(f"by must be 'event' or a metadata column of {columns}; got {by!r}.")
    return _by_label(recording.table[by], n_trials)


def trials_of(events: Sequence[str], recording: Recording) -> Array:
    """The trials of any of these events."""
    return np.unique(np.concatenate([np.empty(0, int), *(recording.events[e] for e in events)]))


def _by_label(by: ArrayLike, n_trials: int) -> Conditions:
    values = np.asarray(by, dtype=object)
    if values.shape != (n_trials,):
        raise ValueError(
            f"by needs one label for each of {n_trials} trials; got shape {values.shape}."
        )
    labelled = np.flatnonzero([not is_missing(value) for value in values])
    if not len(labelled):
        raise ValueError("by has no labels: every one is None or NaN.")
    if n_left := n_trials - len(labelled):
        warn(
            "trials without a label",
            f"{n_left} of {n_trials} trials have no label in by, and join no condition.",
        )
    labels, codes = encode_labels(values[labelled], len(labelled), "by")
    rows = (labelled[places] for places in rows_by_code(codes, len(labels)))
    return Conditions(tuple(labels), tuple(rows))
