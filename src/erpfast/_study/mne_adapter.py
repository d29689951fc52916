"""The one place where Epochs are taken apart and Evokeds put together."""

from typing import Any

import numpy as np

from .._base.arrays import check_trial_count
from .._base.labels import bare_name, label_name
from .._base.notices import warn
from .._base.optional import is_epochs
from .._base.types import Array
from .recording import Recording, group

_SAMPLE_TRIALS = 8
_REFERENCE_TOLERANCE = 1e-3
_BASELINE_TOLERANCE = 0.05  # of a trial's SD: MNE decimates after it subtracts the baseline


def open_recording(data: Any, by: Any, picks: Any) -> Recording:
    return EpochsRecording(data, by, picks) if is_epochs(data) else Recording(data, by, picks)


class EpochsRecording(Recording):
    times: Array

    def __init__(self, epochs: Any, by: Any, picks: Any) -> None:
        if not is_epochs(epochs):
            raise TypeError(
                f"epochs must be mne.Epochs, for their times and channel names; got "
                f"{type(epochs).__name__}. Wrap an array in mne.EpochsArray."
            )
        if not epochs.preload:
            # Loading drops bad epochs, which must not happen to the caller's object.
            before, epochs = epochs.selection, epochs.copy().load_data()
            if np.shape(by) == before.shape:
                by = np.asarray(by, dtype=object)[np.isin(before, epochs.selection)]
        check_trial_count(len(epochs), 1, "An average")
        self.epochs, self.times = epochs, epochs.times
        self.trials = epochs.get_data(copy=False)
        self.types = np.array(epochs.get_channel_types())
        self.conditions, self.by_event = self._group(by), isinstance(by, str) and by == "event"

        self._all_channels = picks is None
        self._template = self._empty_evoked(picks)
        self.picks = self._places(self._template.ch_names)
        self.bad = np.isin(epochs.ch_names, epochs.info["bads"])
        self.good = np.flatnonzero(np.isin(self.types, _data_types(epochs)) & ~self.bad)
        if not len(self.good):  # ICA sources, say
            self.good = np.sort(self.picks[~self.bad[self.picks]])
        sample = self.trials[:: max(1, len(self.trials) // _SAMPLE_TRIALS)]
        self.referenced = self._find_reference(sample)
        baseline = self._stated_baseline()
        self.baselined = self.good[:0] if baseline is None else self._zero_over(baseline, sample)
        self.baseline = baseline if len(self.baselined) else None

    def _empty_evoked(self, picks: Any) -> Any:
        """MNE's own Evoked for these picks, with nothing in it."""
        picks = _match_names(picks, self.epochs.ch_names, self.types)
        return self.epochs.average(picks, method=lambda data: np.zeros(data.shape[1:]))

    def _places(self, names: list[str]) -> Array:
        place = {name: channel for channel, name in enumerate(self.epochs.ch_names)}
        return np.array([place[name] for name in names])

    def _group(self, by: Any) -> dict[Any, Array]:
        epochs = self.epochs
        if not isinstance(by, str):
            return group(by, len(epochs))
        if by == "event":
            found = {name: epochs.events[:, 2] == code for name, code in epochs.event_id.items()}
            return {str(name): np.flatnonzero(rows) for name, rows in found.items() if rows.any()}
        columns = {} if epochs.metadata is None else {str(c): c for c in epochs.metadata.columns}
        if by not in columns:
            raise ValueError(
                f"by must be 'event' or a metadata column of {list(columns)}; got {by!r}."
            )
        return group(epochs.metadata[columns[by]], len(epochs))

    def pool_events(self, tags: Any) -> None:
        """Join the events that each tag selects, as ``epochs[tag]`` does, if none gets two.

        An event's whole name means that event alone.
        """
        found = {
            tag: [name for name in self.conditions if {*tag.split("/")} <= {*name.split("/")}]
            for tag in map(str, tags)
        }
        found |= {tag: [tag] for tag in found if tag in self.conditions}
        owner = {name: tag for tag, names in found.items() for name in names}
        if len(owner) == sum(map(len, found.values())):
            pooled: dict[Any, Array] = {}
            for name, rows in self.conditions.items():
                tag = owner.get(name, name)
                pooled[tag] = np.union1d(pooled.get(tag, rows), rows)
            self.conditions = pooled

    def _find_reference(self, trials: Array) -> Array:
        """MNE does not record which reference was applied, so see if the channels sum to zero."""
        eeg = np.flatnonzero((self.types == "eeg") & ~self.bad)
        sample = trials.take(eeg, axis=1)
        if len(eeg) < 2:
            return eeg[:0]
        common, size = np.abs(sample.mean(axis=1)), np.abs(sample).mean(axis=1)
        finite = np.isfinite(size)
        return eeg if common[finite].sum() < _REFERENCE_TOLERANCE * size[finite].sum() else eeg[:0]

    def _stated_baseline(self) -> slice | None:
        if self.epochs.baseline is None:
            return None
        start, stop = self.epochs.baseline
        step = 1 / self.epochs.info["sfreq"]
        if start < self.times[0] - step or stop > self.times[-1] + step:
            return None  # cropped away since
        slack = step / 1000  # FIF stores the bounds as float32
        inside = np.flatnonzero((self.times >= start - slack) & (self.times <= stop + slack))
        return slice(inside[0], inside[-1] + 1) if len(inside) else None

    def _zero_over(self, baseline: slice, trials: Array) -> Array:
        """The channels that still have the baseline. Epochs claim it after a filter or shift too.

        Those of one type go together, so that no topography is bent by a close call.
        """
        with np.errstate(invalid="ignore"):
            offsets, limits = np.abs(trials[..., baseline].mean(axis=2)), trials.std(axis=2)
            votes = np.nansum(np.sign(_BASELINE_TOLERANCE * limits - offsets), axis=0)
        kept = [kind for kind in set(self.types) if votes[self.types == kind].sum() >= 0]
        return np.flatnonzero(np.isin(self.types, kept))

    def channel_name(self, channel: int) -> str:
        return f"{channel} ({self.epochs.ch_names[channel]})"

    def scales(self) -> Array:
        scales, variances = np.ones(len(self.types)), self.trials[:32].var(axis=2).mean(axis=0)
        for kind in set(self.types[self.good]):
            same = self.good[self.types[self.good] == kind]
            scales[self.types == kind] = (variances[same].mean() or 1) ** -0.5
        return scales

    def region(self, picks: Any) -> Array:
        """The channels to take the mean of. A bad one counts only if asked for by itself."""
        names = self.epochs.ch_names
        listed = np.atleast_1d(np.asarray(_match_names(picks, names, self.types), dtype=object))
        if len(listed) and all(isinstance(pick, str) and pick in names for pick in listed):
            channels = self._places(listed.tolist())
        else:
            channels = self._places(self._empty_evoked(picks).ch_names)
            if not all(isinstance(pick, int | np.integer) for pick in listed):
                channels = channels[~self.bad[channels]]
        if len(kinds := sorted(set(self.types[channels].tolist()))) != 1:
            raise ValueError(
                f"picks must select good channels of one type, for their mean; {picks!r} gives "
                f"{kinds}."
            )
        if bad := [names[channel] for channel in channels if self.bad[channel]]:
            warn(f"picks includes channels marked as bad: {', '.join(bad)}.")
        return channels

    def unit(self, channel: int) -> tuple[float, str]:
        return customary_unit(self.types[channel])

    def name_of(self, label: Any) -> str:
        return self._template.comment if label is None else label_name(label)

    def wrap_average(self, waveform: Array, label: Any, description: str) -> Any:
        evoked = self._template.copy()
        evoked.data, evoked.comment = waveform, self.name_of(label)
        evoked.nave = len(self.conditions[label])
        _note(evoked.info, description)
        return evoked

    def wrap_trials(self, trials: Array, description: str) -> Any:
        epochs = self.epochs.copy()
        epochs.get_data(copy=False)[:] = trials
        _note(epochs.info, description)
        return epochs if self._all_channels else epochs.pick(self.picks)


def customary_unit(channel_type: str) -> tuple[float, str]:
    """The factor from SI units to the customary ones, and their name."""
    from mne.defaults import DEFAULTS

    return DEFAULTS["scalings"].get(channel_type, 1.0), DEFAULTS["units"].get(channel_type, "AU")


def _data_types(epochs: Any) -> list[str]:
    try:
        return list(epochs.get_channel_types(unique=True, only_data_chs=True))
    except ValueError:
        return []


def _note(info: Any, description: str) -> None:
    info["description"] = "; ".join(filter(None, [info["description"], description]))


def _match_names(picks: Any, names: list[str], types: Array) -> Any:
    """Spell channel names as the recording does, whatever their case. Repeats count once."""
    listed = [picks] if isinstance(picks, str) else picks
    is_list = isinstance(listed, list | tuple | np.ndarray)
    if is_list and np.ndim(listed) == 1 and np.asarray(listed).dtype.kind in "iu":
        return list(dict.fromkeys(listed))
    if not is_list or not all(isinstance(pick, str) for pick in listed):
        return picks
    kinds = {*types.tolist(), "all", "data", "meg", "fnirs"}
    matched = []
    for pick in map(str, listed):
        alike = [name for name in names if bare_name(name) == bare_name(pick)]
        if pick in names or pick in kinds:
            matched.append(pick)
        elif len(alike) == 1:
            matched.append(alike[0])
        else:
            from difflib import get_close_matches

            near = alike or get_close_matches(pick, names, 5, 0.3) or names[:5]
            raise ValueError(
                f"picks has the unknown channel {pick!r}. The nearest are {', '.join(near)}."
            )
    return matched[0] if isinstance(picks, str) else list(dict.fromkeys(matched))
