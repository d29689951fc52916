"""The grand average, kept as running sums so that memory does not grow with the study."""

from typing import Any

import numpy as np

from .._base.labels import bare_name
from .._base.types import Array


class Mismatch(Exception):
    """Why a file cannot join the grand average."""


class GrandAverage:
    """Everyone counts equally, on the channels that all have and that are good for them."""

    def __init__(self) -> None:
        self.n_people = 0
        self._first: Any = None
        self._common = np.empty(0, bool)
        self._people: dict[str, int] = {}
        self._sums: dict[str, Array] = {}  # over everyone, and over those for whom it is good
        self._good: dict[str, Array] = {}

    def add(self, evokeds: list[Any]) -> None:
        if self._first is None:
            self._first, self._common = evokeds[0], np.ones(len(evokeds[0].ch_names), bool)
        first, own = self._first, evokeds[0]
        slack = 0.01 / first.info["sfreq"]
        if own.times.shape != first.times.shape or np.abs(own.times - first.times).max() > slack:
            raise Mismatch(
                f"its times ({_span(own)}) differ from the first file's ({_span(first)})"
            )
        place = {bare_name(name): i for i, name in enumerate(own.ch_names)}
        place |= {name: i for i, name in enumerate(own.ch_names)}
        rows = np.array([place.get(n, place.get(bare_name(n), -1)) for n in first.ch_names])
        if not (self._common & (rows >= 0)).any():
            raise Mismatch("it shares no channel with the files before it")
        self._common &= rows >= 0
        self.n_people += 1
        good = ~np.isin(own.ch_names, own.info["bads"])[rows]
        for evoked in evokeds:
            name, data = evoked.comment, evoked.data[rows]
            self._people[name] = self._people.get(name, 0) + 1
            both = np.array([data, np.where(good[:, None], data, 0)])
            self._sums[name] = self._sums.get(name, 0) + both
            self._good[name] = self._good.get(name, 0) + good.astype(int)

    @property
    def dropped(self) -> list[str]:
        """The first file's channels that some other file lacks."""
        return [self._first.ch_names[i] for i in np.flatnonzero(~self._common)]

    def evokeds(self, description: str) -> list[Any]:
        """``nave`` counts people. A channel is marked bad if it is good for nobody."""
        results = []
        for name, (everyone, where_good) in self._sums.items():
            evoked, n_good = self._first.copy(), self._good[name][:, None]
            evoked.data = np.where(
                n_good, where_good / n_good.clip(1), everyone / self._people[name]
            )
            evoked.comment, evoked.nave = name, self._people[name]
            never_good = np.flatnonzero(np.min(list(self._good.values()), axis=0) == 0)
            evoked.info["bads"] = [evoked.ch_names[i] for i in never_good]
            evoked.info["description"], evoked.info["subject_info"] = description, None
            results.append(evoked.pick(np.flatnonzero(self._common), verbose="error"))
        return results


def _span(evoked: Any) -> str:
    return f"{evoked.times[0]:.4g} to {evoked.times[-1]:.4g} s at {evoked.info['sfreq']:g} Hz"
