"""What every job does first: an array or Epochs become a Recording with its Conditions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from .._core.conditions import Conditions, find_conditions
from .._core.flags import warn
from .._core.flat import with_flat_channels_marked, without_flat_trials
from .._core.optional import is_epochs
from .._core.recording import Recording
from .._core.region import Region
from .._core.types import Array, ArrayLike, By, Contrasts, Label, Picks, RegionPicks
from .._core.units import check_volts
from .._mne.from_mne import load_epochs, to_recording
from .._mne.named_conditions import find_condition, pool_tags
from .._mne.picks import empty_evoked, pick_indices, pick_region, places_of

if TYPE_CHECKING:
    import mne


class Inputs(NamedTuple):
    recording: Recording
    conditions: Conditions
    picked: Array
    epochs: mne.BaseEpochs | None  # in memory; None for an array
    template: mne.Evoked | None  # of the picked channels


class RegionInputs(NamedTuple):
    recording: Recording
    conditions: Conditions
    contrasts: Contrasts  # none, or one
    region: Region
    times: Array
    epochs: mne.BaseEpochs


def open_data(data: ArrayLike | mne.BaseEpochs, by: By, picks: Picks) -> Inputs:
    if not is_epochs(data):
        recording = Recording.from_array(data)
        conditions = find_conditions(recording, by)
        return Inputs(
            recording, conditions, pick_indices(picks, len(recording.channels)), None, None
        )
    epochs, by = load_epochs(data, by)
    recording = with_flat_channels_marked(to_recording(epochs))
    conditions = find_conditions(recording, by)
    template = empty_evoked(epochs, recording.channels, picks)
    bad = {recording.channels.names[row] for row in recording.channels.bad.nonzero()[0]}
    if flat := [name for name in template.ch_names if name in bad - {*epochs.info["bads"]}]:
        warn("flat channels", f"{', '.join(flat)}: flat, and so treated as bad.")
        template.info["bads"] = [*template.info["bads"], *flat]
    picked = places_of(template.ch_names, recording.channels)
    return Inputs(recording, conditions, picked, epochs, template)


def open_region(
    data: mne.BaseEpochs,
    by: By,
    picks: RegionPicks,
    contrast: Sequence[Label] | None = None,
    *,
    may_be_empty: bool = False,
) -> RegionInputs:
    """For the functions that score or draw some channels. A contrast splits by event by default."""
    epochs, by = load_epochs(data, "event" if by is None and contrast is not None else by)
    recording = with_flat_channels_marked(to_recording(epochs))
    conditions = find_conditions(recording, by)
    region = pick_region(epochs, recording.channels, picks)
    check_volts(recording, "For microvolts, use epochs.apply_function(lambda x: x * 1e-6) first.")
    if region.left_out:
        text = (
            f"picks has bad or flat channels, which are never used: {', '.join(region.left_out)}. "
            "To interpolate them, call erpfast.clean first."
        )
        if region.is_empty and not may_be_empty:
            raise ValueError(text)
        warn("bad channels left out", text)
    if contrast is None:
        conditions = without_flat_trials(recording, conditions, region.channels)
        return RegionInputs(recording, conditions, {}, region, epochs.times, epochs)

    offered = list(conditions.names)
    pair = list(contrast) if isinstance(contrast, tuple | list) else []
    if isinstance(by, str) and by == "event":
        conditions = pool_tags(conditions, recording, [str(label) for label in pair], ())
    names = [name for label in pair if (name := find_condition(label, conditions)) is not None]
    if len(pair) != 2 or len(names) != 2 or conditions.share_trials(names):
        raise ValueError(
            f"contrast must be two different conditions of {offered}, which have trials and share "
            f"none; got {contrast!r}."
        )
    conditions = without_flat_trials(recording, conditions, region.channels)
    contrasts = {" - ".join(names): {names[0]: 1.0, names[1]: -1.0}}
    return RegionInputs(recording, conditions, contrasts, region, epochs.times, epochs)
