"""From the channels that a user names to their places in a recording."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._core.checks import check_number, nearest_names
from .._core.labels import bare_name, find_name
from .._core.recording import Channels
from .._core.region import Region
from .._core.types import Array, Picks, RegionPicks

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


def pick_region(epochs: mne.BaseEpochs, channels: Channels, picks: RegionPicks) -> Region:
    """The region of anything that MNE takes as picks, or of weights by channel name."""
    if isinstance(picks, Mapping):
        _spell(list(picks), channels)
        return name_region(check_channel_weights("picks", picks), channels)
    listed = np.atleast_1d(np.asarray(_spell(picks, channels), dtype=object)).tolist()
    if listed and all(_is_index(pick, channels) for pick in listed):
        return name_region([channels.names[pick] for pick in listed], channels)
    if listed and all(isinstance(pick, str) for pick in listed):
        return name_region(listed, channels)
    return name_region(empty_evoked(epochs, channels, picks).ch_names, channels)


def check_channel_weights(name: str, weights: Mapping[str, float]) -> dict[str, float]:
    checked = {str(key): check_number(f"{name}[{key!r}]", value) for key, value in weights.items()}
    if not any(checked.values()):
        raise ValueError(f"{name} needs a weight that is not 0; got {dict(weights)!r}.")
    return {key: value for key, value in checked.items() if value}


def name_region(names: Sequence[str] | Mapping[str, float], channels: Channels) -> Region:
    """The mean of these channels or types of channel, or their sum with these weights.

    A bad or missing channel is left out, and its weight goes to the others of its sign. If there
    are none, the region is empty.
    """
    is_mean = not isinstance(names, Mapping)
    asked = names if isinstance(names, Mapping) else dict.fromkeys(names, 1.0)
    weights: dict[int, float] = {}
    left_out, kinds = [], set()
    for name, weight in asked.items():
        places = _places_named(name, channels)
        good = places[~channels.bad[places]]
        kinds.update(channels.types[good if len(good) else places].tolist())
        weights |= {place: weight if is_mean else weight / len(good) for place in good.tolist()}
        if not len(good):
            left_out.append(find_name(name, channels.names) or name)
    if len(kinds) > 1:
        raise ValueError(
            f"The channels of a score must be of one type; {list(asked)} give {sorted(kinds)}."
        )
    places, shares = np.array(list(weights), int), np.array(list(weights.values()), float)
    for sign in (1, -1):
        total = sum(weight for weight in asked.values() if sign * weight > 0)
        same_sign = sign * shares > 0
        if same_sign.any():
            shares[same_sign] *= (1 if is_mean else total) / shares[same_sign].sum()
        elif total:
            places, shares = places[:0], shares[:0]
    unit, scale = customary_unit(kinds.pop()) if kinds else ("", 1.0)
    spelled = tuple(channels.names[place] for place in places)
    return Region(places, shares, spelled, unit, scale, tuple(left_out))


def _places_named(name: str, channels: Channels) -> Array:
    if (spelled := find_name(name, channels.names)) is not None:
        return np.array([channels.names.index(spelled)])
    groups = {
        "all": np.ones(len(channels), bool),
        "data": channels.is_data,
        "meg": np.isin(channels.types, ("mag", "grad")),
    }
    return np.flatnonzero(groups.get(name, channels.types == name))


def customary_unit(channel_type: str) -> tuple[str, float]:
    """The name of the unit in which a type is shown, and the factor to it from SI units."""
    from mne.defaults import DEFAULTS

    return DEFAULTS["units"].get(channel_type, "AU"), DEFAULTS["scalings"].get(channel_type, 1.0)


def unknown_channel(argument: str, name: str, names: Sequence[str]) -> ValueError:
    alike = [other for other in names if bare_name(other) == bare_name(name)]
    nearest = ", ".join(alike or nearest_names(name, names))
    return ValueError(f"{argument} has the unknown channel {name!r}. The nearest are {nearest}.")


def _is_index(pick: object, channels: Channels) -> bool:
    """Such a pick needs no help from MNE, which takes milliseconds."""
    is_whole = isinstance(pick, int | np.integer) and not isinstance(pick, bool)
    return is_whole and pick in range(len(channels))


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
        name = pick if is_type else find_name(pick, channels.names)
        if name is None:
            raise unknown_channel("picks", pick, channels.names)
        spelled.append(name)
    return spelled[0] if isinstance(picks, str) else list(dict.fromkeys(spelled))
