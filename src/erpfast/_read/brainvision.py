"""BrainVision: a header, which names a data file and a marker file.

MNE opens the marker file in the system's encoding, whatever the file declares, and looks for both
files under exactly the names in the header. So it is given a copy of the header, in a temporary
folder, that points to the data and to a marker file with no text in it.
"""

from __future__ import annotations

import re
from pathlib import Path, PureWindowsPath
from typing import TYPE_CHECKING

from .._core.optional import require
from .contents import Channel, Contents, Markers
from .guards import (
    HOLDS_AVERAGES,
    Unusable,
    check_length,
    check_readable,
    check_size,
    decode,
    find_beside,
    load_for_cutting,
)

if TYPE_CHECKING:
    from .options import ReadOptions

COMPANIONS = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk",)}
_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_DEFAULT_UNIT = "µV"
_MARKER_FILE_START = b"Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
_MARKER_LINE = re.compile(rb"(?m)^Mk\d+=[^,\n]*,[^,\n]*,\s*-?\d+\s*,")
_ANY_MARKER_LINE = re.compile(rb"(?im)^[ \t]*Mk\d+[ \t]*=.*$")
_DATED_SEGMENT = re.compile(rb"(?m)^Mk\d+=New Segment,,\d+,\d+,\d+,\d{20}")


def read(file: Path, options: ReadOptions) -> Contents:
    from tempfile import TemporaryDirectory

    mne = require("mne")
    header = read_text(file, options.encoding)
    _check_kind(header)
    data_file, notes = _companion(file, header, "DataFile")
    _check_data_length(header, data_file)
    marker_text = _MARKER_FILE_START
    if field(header, "MarkerFile"):
        marker_file, marker_notes = _companion(file, header, "MarkerFile")
        marker_text = read_text(marker_file, options.encoding)
        _check_markers(marker_text, marker_file)
        notes += marker_notes

    with TemporaryDirectory() as folder:
        dates = b"\n".join(_DATED_SEGMENT.findall(marker_text)[:1])
        Path(folder, "date.vmrk").write_bytes(_MARKER_FILE_START + dates)
        Path(folder, "all.vmrk").write_bytes(marker_text)
        copy = Path(folder, "copy.vhdr")
        copy.write_bytes(_pointing_to(header, _link(data_file, Path(folder)), b"date.vmrk"))
        raw = load_for_cutting(mne.io.read_raw_brainvision(copy, eog=()), options)
        annotations = mne.read_annotations(Path(folder, "all.vmrk"), raw.info["sfreq"])

    # MNE's types are not used, since it takes a channel without a position for no EEG.
    channels = [
        Channel(None, _unit(header, number), channel["range"])
        for number, channel in enumerate(raw.info["chs"], 1)
    ]
    return Contents(raw, channels, notes, Markers.from_annotations(annotations, raw.info["sfreq"]))


def field(header: bytes, key: str) -> str:
    """The value of a key, or "" if it has none."""
    match = re.search(rb"(?im)^[ \t]*%b[ \t]*=(.*)$" % key.encode(), header)
    if match is None:
        return ""
    is_ansi = re.search(rb"(?im)^Codepage=ANSI", header)
    return match[1].strip().decode("cp1252" if is_ansi else "utf-8", "replace")


def companion_candidates(file: Path, header: bytes, key: str) -> list[Path]:
    """The files that exist of these: the one that the header names, and the header's namesake."""
    stated = PureWindowsPath(field(header, key))
    names = [stated.as_posix(), stated.name] if stated.name else []
    endings = [stated.suffix] if stated.suffix else COMPANIONS[key]
    names += [file.stem + ending for ending in endings]
    found = (find_beside(file, name) for name in dict.fromkeys(names))
    return list(dict.fromkeys(path for path in found if path))


def _companion(file: Path, header: bytes, key: str) -> tuple[Path, list[str]]:
    candidates = companion_candidates(file, header, key)
    if not candidates:
        raise Unusable(
            f"its {key}, {field(header, key)}, is missing. Put it in the same folder.",
            FileNotFoundError,
        )
    chosen, namesake = candidates[0], candidates[-1]
    check_readable(chosen, f"its {key} {chosen.name}")
    if chosen.name == namesake.name:
        return chosen, []
    return chosen, [
        f"its header names {chosen.name}, which was read, but {namesake.name} lies beside it. "
        f"If the files were renamed, correct {key} in the header."
    ]


def read_text(file: Path, encoding: str | None) -> bytes:
    """MNE decodes by the file's Codepage, so another encoding is first turned into UTF-8."""
    content = file.read_bytes()
    if encoding is not None:
        text = decode(content, encoding, file.name)
        content = re.sub(r"(?im)^Codepage=[^\r\n]*", "Codepage=UTF-8", text).encode()
    if b"\0" in content[:4]:
        raise Unusable(
            f"{file.name} is not in a code page that BrainVision allows. If it was saved as "
            "UTF-16, give the option encoding='utf-16', or save it again as UTF-8."
        )
    return b"\n".join(line.strip() for line in content.splitlines())


def _check_kind(header: bytes) -> None:
    for key in ("DataFile", "NumberOfChannels", "SamplingInterval"):
        if not field(header, key):
            raise Unusable(
                f"it has no line {key}=, so it is truncated, damaged or no BrainVision header."
            )
    if field(header, "Averaged").upper() == "YES":
        raise Unusable(HOLDS_AVERAGES)
    if field(header, "DataType").upper() not in ("", "TIMEDOMAIN"):
        raise Unusable(f"it holds {field(header, 'DataType')} data. Export the time domain.")
    if field(header, "UseBigEndianOrder").upper() == "YES":
        raise Unusable("its data are big-endian, which MNE misreads. Export it as little-endian.")


def _check_data_length(header: bytes, data_file: Path) -> None:
    sample_bytes = _SAMPLE_BYTES.get(field(header, "BinaryFormat"))
    if sample_bytes and field(header, "DataFormat") == "BINARY":
        n_channels = int(field(header, "NumberOfChannels"))
        n_begun = -(-data_file.stat().st_size // (sample_bytes * n_channels))
        n_samples = int(field(header, "DataPoints") or n_begun)
        check_size(n_channels, n_samples)
        check_length(data_file, n_samples * n_channels * sample_bytes)


def _check_markers(content: bytes, file: Path) -> None:
    """MNE passes over a marker that it cannot parse, or all of them if their heading is lost."""
    if b"[marker infos]" not in content.lower():
        raise Unusable(f"{file.name} has no [Marker Infos], so it is truncated or no marker file.")
    for line in _ANY_MARKER_LINE.findall(content):
        if not _MARKER_LINE.match(line):
            raise Unusable(
                f"{file.name} has the damaged line {line.decode('ascii', 'replace')!r}. A marker "
                "is written as Mk2=Stimulus,S  1,4800,1,0."
            )


def _link(data_file: Path, folder: Path) -> bytes:
    """A name for the data that the header's code page can hold."""
    try:
        (folder / "data.eeg").symlink_to(data_file.absolute())
    except OSError:  # Windows allows few users to make links
        from shutil import copyfile

        if str(data_file.absolute()).isascii():
            return bytes(data_file.absolute())
        copyfile(data_file, folder / "data.eeg")
    return b"data.eeg"


def _pointing_to(header: bytes, data_name: bytes, marker_name: bytes) -> bytes:
    header = re.sub(rb"(?im)^MarkerFile[ \t]*=.*$", b"", header)
    lines = b"DataFile=%b\nMarkerFile=%b" % (data_name, marker_name)
    return re.sub(rb"(?im)^DataFile[ \t]*=.*$", lambda _: lines, header, count=1)


def _unit(header: bytes, number: int) -> str:
    """A channel's line holds its name, reference, resolution and unit."""
    unit = field(header, f"Ch{number}").split(",")[3:4]
    return "".join(unit).strip() or _DEFAULT_UNIT
