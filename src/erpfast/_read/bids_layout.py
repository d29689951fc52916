"""Where a BIDS folder keeps its recordings and their sidecars. Only names are looked at."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from .guards import names_in

_DATA_TYPES = ("eeg", "meg", "ieeg")
# Where a recording is there in two formats, the earlier one is taken. The last three cannot be
# read, and are listed so that their people fail with a message and do not just go missing.
_EXTENSIONS = (
    *(".fif", ".fif.gz", ".vhdr", ".bdf", ".edf", ".set", ".ds", ".con", ".sqd", ".mefd"),
    *("", ".pdf", ".nwb", ".kdf", ".raw"),
)
_NOT_RECORDINGS = {
    ("sub", "emptyroom"),
    ("task", "noise"),
    ("acq", "calibration"),
    ("acq", "crosstalk"),
}
_NUMBERED = ("run", "split")  # entities in which 01 and 1 are the same
_NAME = re.compile(r"((?:[a-zA-Z]+-[^_.]+_)*)([a-zA-Z]+)(\..*|)")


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


class _Name(NamedTuple):
    entities: dict[str, str]
    suffix: str
    extension: str


def find_bids_recordings(root: str | os.PathLike[str]) -> list[BidsRecording]:
    """The EEG, MEG and iEEG recordings of a BIDS folder, by subject, session, task and run."""
    found: list[BidsRecording] = []
    for subject in _subfolders(Path(os.path.expanduser(root)), "sub-"):  # noqa: PTH111
        for session in [subject, *_subfolders(subject, "ses-")]:
            for data_type in _DATA_TYPES:
                found += _recordings_in(session / data_type)
    return sorted(found, key=_order)


def _subfolders(folder: Path, prefix: str) -> list[Path]:
    return [folder / name for name in names_in(folder) if name.startswith(prefix)]


def _recordings_in(folder: Path) -> Iterator[BidsRecording]:
    candidates = []
    for file_name in names_in(folder):
        name = _parse(file_name)
        if name and name.suffix == folder.name and name.extension in _EXTENSIONS:
            candidates.append((_EXTENSIONS.index(name.extension), file_name, name.entities))
    taken = set()
    for _, file_name, entities in sorted(candidates, key=lambda row: (row[0], _natural(row[1]))):
        # The first of the splits stands for them all, even if it is not number 1.
        recording = frozenset(item for item in entities.items() if item[0] != "split")
        if "sub" in entities and not recording & _NOT_RECORDINGS and recording not in taken:
            taken.add(recording)
            session, task, run = map(entities.get, ("ses", "task", "run"))
            yield BidsRecording(
                folder / file_name, entities["sub"], session, task, run, folder.name
            )


def _order(recording: BidsRecording) -> list[list[str | int]]:
    return [_natural(text or "") for text in (*recording[1:], recording.path.name)]


def _natural(text: str) -> list[str | int]:
    """A key by which run 2 comes before run 10."""
    return [int(part) if i % 2 else part for i, part in enumerate(re.split(r"([0-9]+)", text))]


def _parse(file_name: str) -> _Name | None:
    match = _NAME.fullmatch(file_name)
    if match is None:
        return None
    pairs = (pair.partition("-") for pair in match[1].split("_")[:-1])
    return _Name({key: value for key, _, value in pairs}, match[2], match[3].lower())


def find_sidecars(file: Path) -> Sidecars:
    """By the inheritance principle, the nearest table that applies is the one that counts."""
    names = {path: _parse(path.name) for path in reversed(applicable_files(file))}
    nearest = {
        name.suffix: path for path, name in names.items() if name and name.extension == ".tsv"
    }
    return Sidecars(*map(nearest.get, Sidecars._fields))


def applicable_files(file: Path) -> list[Path]:
    """The tables and JSON files that describe this recording, from the nearest and most specific.

    There are none unless it is named as BIDS names a recording.
    """
    recording = _parse(file.name)
    if not recording or "sub" not in recording.entities or recording.suffix not in _DATA_TYPES:
        return []
    found = []
    for folder in _levels(file, recording.entities["sub"]):
        sidecars = (text for text in names_in(folder) if text.lower().endswith((".tsv", ".json")))
        names = {text: _parse(text) for text in sidecars}
        applying = [
            (-len(name.entities), text)
            for text, name in names.items()
            if name and _applies(name, recording)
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
