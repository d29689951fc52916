"""Where a BIDS folder keeps its recordings and their sidecars. Only names are looked at."""

import json
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from .._core.optional import require
from .formats import ENDINGS
from .guards import first_bytes, names_in

_DATA_TYPES = ("eeg", "meg", "ieeg")
# Where a recording is there in two formats, the earlier one is taken. The last two cannot be read,
# and are listed so that their people fail with a message and do not just go missing.
_EXTENSIONS = (*(e for e in ENDINGS if e not in (".eeg", ".tsv", "")), "", ".pdf", ".nwb", ".kdf")
_LONGEST_JSON = 1 << 20  # bytes
_NOT_RECORDINGS = {
    ("subject", "emptyroom"),
    ("task", "noise"),
    ("acquisition", "calibration"),
    ("acquisition", "crosstalk"),
}
_NUMBERED = ("run", "split")  # entities in which 01 and 1 are the same


class BidsRecording(NamedTuple):
    path: Path
    subject: str
    session: str | None
    task: str | None
    run: str | None
    datatype: str


class Sidecars(NamedTuple):
    events: Path | None = None
    channels: Path | None = None
    electrodes: Path | None = None
    descriptions: tuple[Path, ...] = ()  # the recording's JSON files, from the nearest on


class _Name(NamedTuple):
    entities: dict[str, str]
    suffix: str
    extension: str


def find_bids_recordings(root: str | os.PathLike[str]) -> list[BidsRecording]:
    """The EEG, MEG and iEEG recordings of a BIDS folder, by subject, session, task and run.

    MNE-BIDS parses the names. Its own search would pass over links whose data have not been
    fetched and over most recordings that are folders, and so lose runs unnoticed.
    """
    folder = Path(os.path.expanduser(root))  # noqa: PTH111
    patterns = [f"sub-*/{level}{kind}" for level in ("", "ses-*/") for kind in _DATA_TYPES]
    named = [
        (inner / text, name)
        for pattern in patterns
        for inner in folder.glob(pattern)
        for text in names_in(inner)
        if text.startswith("sub-") and (name := _parse(text)).suffix == inner.name
        if name.extension in _EXTENSIONS
    ]
    named.sort(key=lambda pair: (_EXTENSIONS.index(pair[1].extension), _natural(pair[0].name)))
    found: dict[object, BidsRecording] = {}
    for path, (entities, kind, _) in named:
        # The first of the splits stands for them all, even if it is not number 1.
        identity = frozenset(item for item in entities.items() if item[0] != "split")
        if "subject" in entities and not identity & _NOT_RECORDINGS:
            session, task, run = map(entities.get, ("session", "task", "run"))
            recording = BidsRecording(path, entities["subject"], session, task, run, kind)
            found.setdefault((path.parent, identity), recording)
    return sorted(found.values(), key=_order)


def _order(recording: BidsRecording) -> list[list[str | int]]:
    return [_natural(text or "") for text in (*recording[1:], recording.path.name)]


def _natural(text: str) -> list[str | int]:
    """A key by which run 2 comes before run 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", text))]


def _parse(file_name: str) -> _Name:
    stem, dot, extension = file_name.partition(".")
    entities = require("mne_bids").get_entities_from_fname(stem, on_error="ignore")
    given = {key: value for key, value in entities.items() if value is not None}
    return _Name(given, stem.rpartition("_")[2], dot + extension.lower())


def find_sidecars(file: Path) -> Sidecars:
    """By the inheritance principle, the nearest table that applies is the one that counts."""
    names = {path: _parse(path.name) for path in applicable_files(file)}

    def called(suffixes: tuple[str, ...], extension: str) -> tuple[Path, ...]:
        return tuple(
            p for p, n in names.items() if n.suffix in suffixes and n.extension == extension
        )

    events, channels, electrodes = (
        next(iter(called((suffix,), ".tsv")), None) for suffix in Sidecars._fields[:3]
    )
    return Sidecars(events, channels, electrodes, called(_DATA_TYPES, ".json"))


def stated_reference(sidecars: Sidecars) -> str | None:
    """The field is free text. Only a single name, perhaps after "placed on", is an electrode."""
    for file in sidecars.descriptions:
        with suppress(ValueError, KeyError, TypeError):
            text = json.loads(first_bytes(file, _LONGEST_JSON))["EEGReference"]
            match = re.fullmatch(r"(?:.*\bplaced (?:on|at) )?(\w+)\.?", text.strip())
            return match[1] if match else None
    return None


def applicable_files(file: Path) -> list[Path]:
    """The tables and JSON files that describe this recording, from the nearest and most specific.

    There are none unless it is named as BIDS names a recording.
    """
    if not re.search(
        r"sub-.*_(i?eeg|meg)\b", file.name
    ):  # which spares other files the import of MNE-BIDS
        return []
    recording = _parse(file.name)
    found = []
    for folder in _levels(file, recording.entities.get("subject", "")):
        sidecars = (text for text in names_in(folder) if text.lower().endswith((".tsv", ".json")))
        names = {text: _parse(text) for text in sidecars}
        applying = [
            (-len(name.entities), text)
            for text, name in names.items()
            if _applies(name, recording)
            and text.partition(".")[0].count("_") == len(name.entities)
            and not text.startswith(".")
        ]
        found += [folder / text for _, text in sorted(applying)]
    return found


def _levels(file: Path, subject: str) -> list[Path]:
    """The recording's folder, and those above it up to the root, if it lies in a BIDS tree."""
    folders = list(Path(os.path.abspath(file)).parents)  # noqa: PTH100 - links are not followed
    for depth, folder in enumerate(folders[:3]):  # the data type, the session, the subject
        if folder.name == f"sub-{subject}":
            return folders[: depth + 2]
    return folders[:1]


def _applies(sidecar: _Name, recording: _Name) -> bool:
    def agrees(key: str, value: str) -> bool:
        own = recording.entities.get(key)
        if own is None:
            return key == "space"  # only positions have it
        return own.lstrip("0") == value.lstrip("0") if key in _NUMBERED else own == value

    return all(agrees(key, value) for key, value in sidecar.entities.items())
