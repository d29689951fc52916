"""From the channels that a user names to their places in a recording."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core.checks import nearest_names
from .._core.labels import bare_name
from .._core.measures import Region
from .._core.recording import Channels
from .._core.types import Array, Picks

if TYPE_CHECKING:
    import mne

GROUPS_OF_TYPES = ("all", "data", "meg", "fnirs")  # which MNE takes beside the types themselves


def pick_indices(picks: Picks, n_channels: int) -> Array:
    """The channels of a plain array."""
    channels = np.arange(n_channels)
    if picks is None:
        return channels
    try:
        picked = np.atleast_1d(channels[picks if isinstance(picks, slice) else np.asarray(picks)])
    except IndexError:
        picked = channels[:0]
    if picked.ndim != 1 or not len(picked):
        raise ValueError(
            f"picks must select some of the {n_channels} channels by index; got {picks!r}. "
            "Names need MNE Epochs."
        )
    return picked


def empty_evoked(epochs: mne.BaseEpochs, channels: Channels, picks: Picks) -> mne.Evoked:
    """MNE's own Evoked for these picks, with zeros in it."""
    return epochs.average(_spell(picks, channels), method=lambda data: np.zeros(data.shape[1:]))


def places_of(names: Sequence[str], channels: Channels) -> Array:
    place = {name: channel for channel, name in enumerate(channels.names)}
    return np.array([place[name] for name in names], int)


def find_channel(name: str, names: Sequence[str]) -> str | None:
    """The recording's spelling of a name, whatever its case, unless that leaves a choice."""
    if name in names:
        return name
    alike = [own for own in names if bare_name(own) == bare_name(name)]
    return alike[0] if len(alike) == 1 else None


def pick_region(epochs: mne.BaseEpochs, channels: Channels, picks: Picks) -> Region:
    """The channels to take the mean of. A bad one counts only if it is asked for by itself."""
    listed = np.atleast_1d(np.asarray(_spell(picks, channels), dtype=object)).tolist()
    if listed and all(isinstance(pick, str) and pick in channels.names for pick in listed):
        return _region(places_of(listed, channels), channels, picks)
    if listed and all(_is_data_index(pick, channels) for pick in listed):
        return _region(np.array(listed, int), channels, picks)
    places = places_of(empty_evoked(epochs, channels, picks).ch_names, channels)
    if not all(isinstance(pick, int | np.integer) for pick in listed):
        places = places[~channels.bad[places]]
    return _region(places, channels, picks)


def name_region(names: Sequence[str], channels: Channels, *, only_good: bool) -> Region | None:
    """The region of these channels or types of channel.

    With ``only_good``, it leaves out those that are bad or missing, and is None if all are.
    """
    good = np.flatnonzero(~channels.bad)
    places: list[int] = []
    left_out = []
    for name in names:
        own = find_channel(name, channels.names)
        if own is None and (name in channels.types or name in GROUPS_OF_TYPES):
            is_meg = np.isin(channels.types, ("mag", "grad"))
            groups = {"all": ~channels.bad, "data": channels.is_data, "meg": is_meg}
            places += good[groups.get(name, channels.types == name)[good]].tolist()
        elif only_good and (own is None or channels.bad[channels.names.index(own)]):
            left_out.append(own or name)
        elif own is None:
            raise unknown_channel("picks", name, channels.names)
        else:
            places.append(channels.names.index(own))
    if only_good and not places:
        return None
    return _region(np.array(list(dict.fromkeys(places)), int), channels, list(names), left_out)


def customary_unit(channel_type: str) -> tuple[str, float]:
    """The name of the unit in which a type is shown, and the factor to it from SI units."""
    from mne.defaults import DEFAULTS

    return DEFAULTS["units"].get(channel_type, "AU"), DEFAULTS["scalings"].get(channel_type, 1.0)


def unknown_channel(argument: str, name: str, names: Sequence[str]) -> ValueError:
    alike = [own for own in names if bare_name(own) == bare_name(name)]
    nearest = ", ".join(alike or nearest_names(name, names))
    return ValueError(f"{argument} has the unknown channel {name!r}. The nearest are {nearest}.")


def _is_data_index(pick: object, channels: Channels) -> bool:
    """Such a pick needs no help from MNE, which takes milliseconds."""
    is_index = isinstance(pick, int | np.integer) and not isinstance(pick, bool)
    return is_index and pick in np.flatnonzero(channels.is_data)


def _region(
    places: Array, channels: Channels, picks: Picks, left_out: Sequence[str] = ()
) -> Region:
    kinds = sorted(set(channels.types[places].tolist()))
    if len(kinds) != 1:
        raise ValueError(
            f"picks must select good channels of one type, for their mean; {picks!r} gives {kinds}."
        )
    names = tuple(channels.names[place] for place in places)
    bad = tuple(channels.names[place] for place in places if channels.bad[place])
    return Region(places, names, *customary_unit(kinds[0]), bad, tuple(left_out))


def _spell(picks: Picks, channels: Channels) -> Picks:
    """Spell channel names as the recording does. Repeats count once."""
    listed = [picks] if isinstance(picks, str) else picks
    if not isinstance(listed, list | tuple | np.ndarray):
        return picks
    if np.ndim(listed) == 1 and np.asarray(listed).dtype.kind in "iu":
        return list(dict.fromkeys(listed))
    if not all(isinstance(pick, str) for pick in listed):
        return picks
    spelled = []
    for pick in map(str, listed):
        is_type = pick in channels.types or pick in GROUPS_OF_TYPES
        own = pick if is_type else find_channel(pick, channels.names)
        if own is None:
            raise unknown_channel("picks", pick, channels.names)
        spelled.append(own)
    return spelled[0] if isinstance(picks, str) else list(dict.fromkeys(spelled))
