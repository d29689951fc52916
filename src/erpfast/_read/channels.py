"""The type of each channel: from channels.tsv, else from the file, else from its name and unit."""

import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path

import mne

from .._core.flags import warn
from .._core.labels import bare_name
from .bids_events import read_bids_table
from .contents import Channel
from .guards import listed
from .options import ReadOptions
from .tables import MISSING
from .units import volts_per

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
# BIDS's other types, for which MNE has none.
_OTHER_TYPES = re.compile("ref|fiterr|nirs.*|(ang)?accel|gyro|jntang|latency|magn|ornt|pos|vel")
# These may stand anywhere in a name, as in "VEOG", "EEG EKG1-REF" or "Chin EMG". Nihon Kohden marks
# its amplifier's own lines with $.
_ANYWHERE = {"eog": "eog", "ecg": "ecg|ekg", "emg": "emg", "misc": r"\$"}
# These must be the whole of its first word, apart from a number.
_FIRST_WORDS = {
    "eog": "loc|roc",
    "resp": "resp|respiration|airflow|flow|thorax|thor|chest|abdomen|abdo?|snore",
    "gsr": "gsr|eda",
    "temperature": "temp|temperature",
    "bio": "spo|sao|osat|pulse|pleth?|ppg|hr|bpm|heartrate|etco",
    "stim": "status|triggers?|trig|sti|stim|mark|markers?|events?",
    "misc": "photic|photo|photodiode|erg|acc|accel|gyro|audio|sound|misc",
}
_FIRST_WORD = re.compile(r"(?:(?:EEG|POL) )?([a-z]+)", re.IGNORECASE)
_NO_UNIT = ("", "n/a", "na", "none", "?", "-", "unknown")
_SET_BY_THE_SYSTEM = ("meg", "hlu")  # how the BIDS types start for which the file knows better


def kind_by_type(stated: str) -> str | None:
    word = stated.strip().lower()
    return next((kind for kind, words in _STATED_TYPES.items() if word in words), None)


@cache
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


def settle_channels(
    info: mne.Info, stated: Sequence[Channel] | None, table: Path | None, options: ReadOptions
) -> list[Channel]:
    """Set the types and the bad channels in ``info``, and return what is known of the units."""
    as_read = info.get_channel_types()
    channels = list(stated or [Channel(kind, "V") for kind in as_read])
    if table is not None:
        channels = _apply_table(table, info, channels, options.encoding)

    # If no channel has a unit of voltage, the units say nothing about which channels are EEG.
    units_tell = any(volts_per(channel.unit) for channel in channels)
    changed, guessed, doubted = {}, [], []
    for name, old, channel in zip(info.ch_names, as_read, channels, strict=True):
        by_name = kind_by_name(name)
        is_no_voltage = channel.unit.lower() not in _NO_UNIT and not volts_per(channel.unit)
        guess = by_name or ("misc" if is_no_voltage and units_tell else "eeg")
        kind = "stim" if name == options.source else channel.kind or guess
        if kind != old:
            changed[name] = kind
        if channel.kind is None and kind not in ("eeg", "stim"):
            guessed.append(name)
        elif kind == "eeg" and by_name not in (None, "eog"):  # eye electrodes see EEG too
            doubted.append(name)
    if changed:
        _retype(info, changed)
    if guessed:
        warn("not EEG", f"by their names or units, {listed(guessed)} were not taken as EEG.")
    if doubted and (stated or table):
        where = table.name if table else "an array ch_types"
        warn(
            "doubtful EEG",
            f"{listed(doubted)} count as EEG, despite their names. Give other types in {where}.",
        )
    return channels


def _retype(info: mne.Info, kinds: dict[str, str]) -> None:
    """MNE retypes no channel of a projector. One that is yet to be applied goes on without it."""
    projectors = list(info["projs"])
    info["projs"].clear()
    info.set_channel_types(kinds, on_unit_change="ignore")
    for projector in projectors:
        vectors = projector["data"]
        kept = [row for row, name in enumerate(vectors["col_names"]) if name not in kinds]
        if not projector["active"]:
            names = [vectors["col_names"][row] for row in kept]
            vectors.update(col_names=names, data=vectors["data"][:, kept], ncol=len(kept))
        if vectors["ncol"]:
            info["projs"].append(projector)


def _apply_table(
    file: Path, info: mne.Info, channels: Sequence[Channel], encoding: str | None
) -> list[Channel]:
    """The channels as channels.tsv describes them. The bad ones are marked in info."""
    table = read_bids_table(file, encoding, required="name")
    names = list(table["name"])
    blank = [""] * len(names)
    types, units, statuses = (list(table.get(key, blank)) for key in ("type", "units", "status"))
    described, bads = list(channels), set(info["bads"])
    absent, odd_types = [], []
    for row, place in enumerate(_match_channels(names, info.ch_names)):
        if place is None:
            absent.append(names[row])
            continue
        kind, unit, applied = described[place]
        word = types[row].lower()
        if kind_by_type(word) or _OTHER_TYPES.fullmatch(word):
            kind = kind_by_type(word) or "misc"
        elif word not in MISSING and not word.startswith(_SET_BY_THE_SYSTEM):
            odd_types.append(f"{types[row]!r} for {names[row]}")
        if unit.lower() in _NO_UNIT and volts_per(units[row]) not in (None, 1):
            unit = units[row]  # converters write V for a unit that they do not know
        described[place] = Channel(kind, unit, applied)
        if statuses[row].lower() == "bad":
            bads.add(info.ch_names[place])
        elif statuses[row].lower() == "good":
            bads.discard(info.ch_names[place])
    info["bads"] = [name for name in info.ch_names if name in bads]

    faults = {
        f"lists {listed(absent)}, which the recording lacks, so those rows were not applied. Its "
        f"channels are {listed(info.ch_names)}.": absent,
        f"has types that BIDS does not know, which were not applied: {', '.join(odd_types)}. Write "
        "EEG, EOG, ECG, EMG, TRIG or MISC, for example.": odd_types,
    }
    if odd := [text for text in statuses if text.lower() not in ("good", "bad", *MISSING)]:
        faults[f"has the status {listed(odd)}. Only 'bad' marks a bad channel."] = odd
    for fault in filter(faults.get, faults):
        warn("channels.tsv not applied", f"{file.name} {fault}")
    return described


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
