"""BrainVision: a header, which names a data file and a marker file.

MNE opens the marker file in the system's encoding, looks for both files under exactly the names in
the header, and reads neither big-endian data nor text with a line for each channel. So it is given
only a copy of the header, and the two files are read here.
"""

import re
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory
from typing import Literal, TypeAlias

import mne
import numpy as np

from .._core.flags import warn
from .._core.types import Array
from .contents import (
    ALL_ROWS,
    Channel,
    Markers,
    RawContents,
    Reader,
    Rows,
    array_reader,
    file_reader,
)
from .guards import (
    COPY_AGAIN,
    HOLDS_AVERAGES,
    Unusable,
    check_length,
    check_readable,
    check_size,
    decode,
    find_beside,
)
from .options import ReadOptions

Header: TypeAlias = dict[str, str]  # the first value of each key, by the key in lower case

_COMPANIONS = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk", ".amrk")}
_SAMPLE_TYPES = {"INT_16": "i2", "UINT_16": "u2", "INT_32": "i4", "IEEE_FLOAT_32": "f4"}
_DEFAULT_UNIT = "µV"
_ENTRY = re.compile(r"(?m)^(\w+)[ \t]*=(.*)$")
_MARKER = re.compile(r"([^,]*),([^,]*),\s*(-?\d+)\s*,\s*(\d*).*")  # type, text, position, length
_DATED_SEGMENT = re.compile(r"(?m)^Mk\d+=New Segment,,\d+,\d+,\d+,\d{20}")
_RECORDER_REFERENCE = re.compile(r"(?m)^Reference Channel Name\s*=\s*(\S+)$")


def read(file: Path, options: ReadOptions) -> RawContents:
    text = _read_text(file, options.encoding)
    header = _entries(text)
    _check_kind(header)
    # A V-Amp's data have one more channel than its header.
    n_channels = int(header["numberofchannels"])
    n_stored = n_channels + (file.suffix.lower() == ".ahdr")
    read_stored, n_times = _reader(_companion(file, header, "DataFile"), header, n_stored)
    marker_text, markers = "", Markers.of()
    if header.get("markerfile"):
        marker_file = _companion(file, header, "MarkerFile")
        marker_text = _read_text(marker_file, options.encoding)
        markers = _markers(marker_text, marker_file)
    info = _info(text, marker_text, n_channels)

    def read_samples(start: int, stop: int, rows: Rows = ALL_ROWS) -> Array:
        return read_stored(start, stop)[:n_channels][rows]

    # A channel's line holds its name, reference, resolution and unit. MNE's types are not used,
    # since it takes a channel without a position for no EEG.
    lines = [[*header[f"ch{n + 1}"].split(","), "", "", ""] for n in range(n_channels)]
    references = {line[1].strip() for line in lines} - {""} or _RECORDER_REFERENCE.findall(text)
    return RawContents(
        info=info,
        n_times=n_times,
        read=read_samples,
        scales=np.array([channel["cal"] * channel["range"] for channel in info["chs"]]),
        channels=[
            Channel(None, line[3].strip() or _DEFAULT_UNIT, channel["range"])
            for line, channel in zip(lines, info["chs"], strict=True)
        ],
        markers=markers,
        online_reference=min(references) if len(references) == 1 else None,
    )


def companion_files(file: Path, encoding: str | None) -> list[Path]:
    header = _entries(_read_text(file, encoding))
    return [path for key in _COMPANIONS for path in _candidates(file, header, key)]


def _read_text(file: Path, encoding: str | None) -> str:
    """By the file's Codepage. Older programs write Windows' own without saying so."""
    content = file.read_bytes()
    if encoding is not None:
        text = decode(content, encoding, file.name)
    elif b"\0" in content[:4]:
        raise Unusable(
            f"{file.name} is not in a code page that BrainVision allows. If it was saved as "
            "UTF-16, give the option encoding='utf-16', or save it again as UTF-8."
        )
    else:
        try:
            text = content.decode("cp1252" if b"codepage=ansi" in content.lower() else "utf-8-sig")
        except UnicodeDecodeError:
            text = content.decode("latin-1")
    return "\n".join(line.strip() for line in re.split(r"\r\n?|\n", text))


def _entries(text: str) -> Header:
    return {key.lower(): value.strip() for key, value in reversed(_ENTRY.findall(text))}


def _check_kind(header: Header) -> None:
    for key in ("DataFile", "NumberOfChannels", "SamplingInterval"):
        if not header.get(key.lower()):
            raise Unusable(
                f"it has no line {key}=, so it is truncated, damaged or no BrainVision header."
            )
    if header.get("averaged", "").upper() == "YES":
        raise Unusable(HOLDS_AVERAGES)
    if header.get("datatype", "").upper() not in ("", "TIMEDOMAIN"):
        raise Unusable(f"it holds {header['datatype']} data. Export the time domain.")


def _candidates(file: Path, header: Header, key: str) -> list[Path]:
    """The files that exist of these: the one that the header names, and the header's namesake."""
    stated = PureWindowsPath(header.get(key.lower(), ""))
    names = [stated.as_posix(), stated.name] if stated.name else []
    endings = [stated.suffix] if stated.suffix else _COMPANIONS[key]
    names += [file.stem + ending for ending in endings]
    found = (find_beside(file, name) for name in dict.fromkeys(names))
    return list(dict.fromkeys(path for path in found if path))


def _companion(file: Path, header: Header, key: str) -> Path:
    candidates = _candidates(file, header, key)
    if not candidates:
        raise Unusable(
            f"its {key}, {header[key.lower()]}, is missing. Put it in the same folder.",
            FileNotFoundError,
        )
    chosen, namesake = candidates[0], candidates[-1]
    check_readable(chosen, f"its {key} {chosen.name}")
    if chosen.name != namesake.name:
        warn(
            "renamed files",
            f"its header names {chosen.name}, which was read, but {namesake.name} lies beside it. "
            f"If the files were renamed, correct {key} in the header.",
        )
    return chosen


def _reader(file: Path, header: Header, n_channels: int) -> tuple[Reader, int]:
    """The data, and their number of samples."""
    order: Literal["C", "F"] = "C" if header.get("dataorientation") == "VECTORIZED" else "F"
    n_declared = int(header.get("datapoints") or 0)
    if header.get("dataformat") == "ASCII":
        data = _read_numbers(file, header, order)
        if len(data) != n_channels or data.shape[1] < n_declared:
            raise Unusable(
                f"{file.name} is truncated or damaged: it has {len(data)} channels of "
                f"{data.shape[1]} samples, and not {n_channels} of {n_declared}. {COPY_AGAIN}"
            )
        return array_reader(data), data.shape[1]
    if (stated := header.get("binaryformat", "")) not in _SAMPLE_TYPES:
        raise Unusable(f"its BinaryFormat is {stated!r}. Export it as IEEE_FLOAT_32.")
    is_big_endian = header.get("usebigendianorder", "").upper() == "YES" and "INT" in stated
    dtype = np.dtype((">" if is_big_endian else "<") + _SAMPLE_TYPES[stated])
    n_begun = -(-file.stat().st_size // (dtype.itemsize * n_channels))
    check_size(n_channels, n_declared or n_begun)
    check_length(file, (n_declared or n_begun) * n_channels * dtype.itemsize)
    n_times = n_declared or n_begun
    return file_reader(file, dtype.str, (n_channels, n_times), order), n_times


def _read_numbers(file: Path, header: Header, order: str) -> Array:
    """Analyzer's text has a line for each sample or channel, perhaps after names."""
    text = file.read_bytes().decode("latin-1")
    text = text.replace(",", "." if header.get("decimalsymbol") == "," else " ").replace(";", " ")
    lines = [
        line for line in text.splitlines()[int(header.get("skiplines") or 0) :] if line.strip()
    ]
    n_skipped = int(header.get("skipcolumns") or 0)
    if order == "C":  # a channel's name may hold spaces
        names = (header.get(f"ch{n}", "").partition(",")[0] for n in range(1, len(lines) + 1))
        spaces = [max(0, len(name.split()) - 1) * bool(n_skipped) for name in names]
        rows = [line.split()[n_skipped + n :] for line, n in zip(lines, spaces, strict=True)]
        return np.array([np.array(row, float) for row in rows])
    return np.loadtxt([line.split(None, n_skipped)[-1] for line in lines], ndmin=2).T


def _markers(text: str, file: Path) -> Markers:
    """Named as MNE names them. The first segment's start is no marker."""
    if "[marker infos]" not in text.lower():
        raise Unusable(f"{file.name} has no [Marker Infos], so it is truncated or no marker file.")
    names, positions, lengths = [], [], []
    for key, value in _ENTRY.findall(text):
        if re.fullmatch(r"(?i)mk\d+", key):
            if not (match := _MARKER.fullmatch(value)):
                raise Unusable(
                    f"{file.name} has the damaged line '{key}={value}'. A marker is written as "
                    "Mk2=Stimulus,S  1,4800,1,0."
                )
            if match[1] != "New Segment" or int(match[3]) > 1:
                names.append(f"{match[1]}/{match[2]}".replace(r"\1", ","))
                positions.append(int(match[3]) - 1)
                lengths.append(int(match[4] or 0))
    return Markers.of(names, positions, lengths)


def _info(text: str, marker_text: str, n_channels: int) -> mne.Info:
    """MNE reads the channels, positions, filters and date, beside one sample of zeros."""
    replaced = "Codepage|DataFile|MarkerFile|DataFormat|DataOrientation|BinaryFormat"
    text = re.sub(rf"(?im)^(({replaced})[ \t]*=.*|\[Binary Infos\]|\[ASCII Infos\])$", "", text)
    stand_in = (
        "[Binary Infos]\nBinaryFormat=INT_16\n[Common Infos]\nDataFile=zeros.eeg\n"
        "MarkerFile=date.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED"
    )
    date = "".join(_DATED_SEGMENT.findall(marker_text)[:1])
    with TemporaryDirectory() as folder:
        Path(folder, "zeros.eeg").write_bytes(bytes(2 * n_channels))
        Path(folder, "date.vmrk").write_text(
            f"Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n{date}"
        )
        copy = Path(folder, "copy.vhdr")
        copy.write_text(re.sub(r"(?im)^\[Common Infos\]$", stand_in, text, count=1), "utf-8")
        return mne.io.read_raw_brainvision(copy, eog=()).info
