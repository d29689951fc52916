"""The type of each channel: from channels.tsv, else from the file, else from its name and unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .._core.labels import bare_name
from .bids_events import read_bids_table
from .contents import Channel, Contents
from .guards import listed
from .options import ReadOptions
from .tables import MISSING
from .units import bring_to_volts, volts_per

if TYPE_CHECKING:
    import mne

# The types that BIDS, EEGLAB and FieldTrip state, by MNE's name for them.
_STATED_TYPES = {
    "eeg": ("eeg",),
    "seeg": ("seeg",),
    "ecog": ("ecog",),
    "dbs": ("dbs",),
    "eog": ("eog", "veog", "heog"),
    "ecg": ("ecg", "ekg"),
    "emg": ("emg",),
    "resp": ("resp",),
    "gsr": ("gsr",),
    "temperature": ("temp", "temperature"),
    "bio": ("bio", "ppg"),
    "stim": ("stim", "trig", "trigger", "digital trigger"),
    "misc": ("misc", "audio", "pd", "adc", "dac", "sysclock", "eyegaze", "pupil", "other"),
    "mag": ("mag",),
    "grad": ("grad",),
    "ref_meg": ("ref_meg",),
}
# These may stand anywhere in a name, as in "VEOG", "EEG EKG1-REF" or "Chin EMG".
_ANYWHERE = {"eog": "eog", "ecg": "ecg|ekg", "emg": "emg"}
# These must be the whole of its first word, apart from a number.
_FIRST_WORDS = {
    "eog": "loc|roc",
    "resp": "resp|respiration|airflow|flow|thorax|thor|chest|abdomen|abdo?|snore",
    "gsr": "gsr|eda",
    "temperature": "temp|temperature",
    "bio": "spo|sao|osat|pulse|pleth?|ppg|hr|bpm|heartrate|etco",
    "stim": "status|triggers?|trig|sti|stim|markers?|events?",
    "misc": "photic|photo|photodiode|erg|acc|accel|gyro|audio|sound|misc",
}
_FIRST_WORD = re.compile(r"(?:(?:EEG|POL) )?([a-z]+)", re.IGNORECASE)
_NO_UNIT = ("", "n/a", "na", "none", "?", "-", "unknown")
_SET_BY_THE_SYSTEM = ("meg", "hlu")  # how the BIDS types start for which the file knows better


def kind_by_type(stated: str) -> str | None:
    word = stated.strip().lower()
    return next((kind for kind, words in _STATED_TYPES.items() if word in words), None)


def kind_by_name(name: str) -> str | None:
    """None if the name may be that of a brain channel."""
    for kind, pattern in _ANYWHERE.items():
        if re.search(pattern, name, re.IGNORECASE):
            return kind
    first_word = _FIRST_WORD.match(name)
    for kind, pattern in _FIRST_WORDS.items():
        if first_word and re.fullmatch(pattern, first_word[1], re.IGNORECASE):
            return kind
    return None


def settle_channels(contents: Contents, table: Path | None, options: ReadOptions) -> list[str]:
    """Set the types, the bad channels and the units of the data, in place."""
    data = contents.data
    as_read = data.get_channel_types()
    channels = list(contents.channels or [Channel(kind, "V") for kind in as_read])
    notes: list[str] = []
    if table is not None:
        channels, notes = _apply_table(table, data.info, channels, options.encoding)

    # If no channel has a unit of voltage, the units say nothing about which channels are EEG.
    units_tell = any(volts_per(channel.unit) for channel in channels)
    kinds, guessed, doubted = {}, [], []
    for name, channel in zip(data.ch_names, channels, strict=True):
        by_name = kind_by_name(name)
        is_no_voltage = channel.unit.lower() not in _NO_UNIT and not volts_per(channel.unit)
        guess = by_name or ("misc" if is_no_voltage and units_tell else "eeg")
        kinds[name] = "stim" if name == options.source else channel.kind or guess
        if channel.kind is None and kinds[name] not in ("eeg", "stim"):
            guessed.append(name)
        elif kinds[name] == "eeg" and by_name not in (None, "eog"):  # eye electrodes see EEG too
            doubted.append(name)
    changed = {
        name: kinds[name] for name, old in zip(kinds, as_read, strict=True) if kinds[name] != old
    }
    if changed:
        data.set_channel_types(changed, on_unit_change="ignore")
    if guessed:
        notes.append(f"by their names or units, {listed(guessed)} were not taken as EEG.")
    if doubted:
        where = table.name if table else "an array ch_types"
        notes.append(
            f"{listed(doubted)} count as EEG, despite their names. Give other types in {where}."
        )
    return notes + bring_to_volts(data, channels, options.unit)


def _apply_table(
    file: Path, info: mne.Info, channels: Sequence[Channel], encoding: str | None
) -> tuple[list[Channel], list[str]]:
    """The channels as channels.tsv describes them. The bad ones are marked in info."""
    table = read_bids_table(file, encoding, required="name")
    names = list(table["name"])
    blank = [""] * len(names)
    types, units, statuses = (list(table.get(key, blank)) for key in ("type", "units", "status"))
    described = list(channels)
    bads = set(info["bads"])
    unknown = []
    for row, place in enumerate(_match_channels(names, info.ch_names)):
        if place is None:
            unknown.append(names[row])
            continue
        kind, unit, applied = described[place]
        if types[row].lower() not in MISSING and not types[row].lower().startswith(
            _SET_BY_THE_SYSTEM
        ):
            kind = kind_by_type(types[row]) or "misc"
        if unit.lower() in _NO_UNIT and volts_per(units[row]) not in (None, 1):
            unit = units[row]  # converters write V for a unit that they do not know
        described[place] = Channel(kind, unit, applied)
        if statuses[row].lower() == "bad":
            bads.add(info.ch_names[place])
        elif statuses[row].lower() == "good":
            bads.discard(info.ch_names[place])
    info["bads"] = [name for name in info.ch_names if name in bads]

    notes = []
    if unknown:
        notes.append(
            f"{file.name} lists {listed(unknown)}, which the recording lacks, so those rows were "
            f"not applied. Its channels are {listed(info.ch_names)}."
        )
    if odd := [text for text in statuses if text.lower() not in ("good", "bad", *MISSING)]:
        notes.append(f"{file.name} has the status {listed(odd)}. Only 'bad' marks a bad channel.")
    return described, notes


def _match_channels(names: list[str], ch_names: list[str]) -> list[int | None]:
    """The place of each name. Tables often drop what a format adds, as in "EEG Fz" or "Fz.."."""
    places = {bare_name(name): place for place, name in enumerate(ch_names)}
    places |= {name: place for place, name in enumerate(ch_names)}
    found = [places.get(name, places.get(bare_name(name))) for name in names]
    if None in found and len(names) == len(ch_names):
        pairs = zip(names, ch_names, strict=True)
        if all(bare_name(name) in bare_name(ch_name) for name, ch_name in pairs):
            return list(range(len(names)))
    return found
