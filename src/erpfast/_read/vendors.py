"""The formats that MNE's readers take. Each function here deals with one format's quirks."""

import io
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import replace
from pathlib import Path

import mne
import numpy as np

from .._core.optional import require
from .._core.types import Array
from .._mne.montage import is_standard_name
from .contents import Channel, RawContents
from .guards import (
    COPY_AGAIN,
    HOLDS_AVERAGES,
    Unusable,
    check_length,
    check_readable,
    first_bytes,
    names_in,
)
from .options import ReadOptions
from .units import POTENTIALS, volts_per

_BTI_DATA = ("c,rf", "hc,rf", "e,rf")  # how the name of 4D's "processed data file" starts
_COUNTS_BY_SIZE = ("read_raw_persyst", "read_raw_eximia")  # no header gives their length
_EGI_REFERENCES = ("VREF", "Vertex Reference")
_GDF_NEW_SEGMENT = "32766"
_NEUROSCAN_HEADER = np.dtype(
    {
        "names": ["n_channels", "n_times", "events_start"],
        "formats": ["<u2", "<i4", "<u4"],
        "offsets": [370, 864, 886],
        "itemsize": 900,
    }
)
_NEUROSCAN_CHANNEL_BYTES = 75
_LONGEST_TEXT = 1 << 22  # bytes of a header that are searched
_printing = threading.Lock()


def read_with_mne(function: str, path: Path, *arguments: object, **options: object) -> RawContents:
    if not hasattr(mne.io, function):
        raise Unusable("this format needs a newer MNE. Run: pip install --upgrade mne")
    _check_no_pipes(path)
    raw = getattr(mne.io, function)(path, *arguments, **options)
    if function in _COUNTS_BY_SIZE and (data := raw.filenames[0]).stat().st_size % raw.n_times:
        raise Unusable(f"it is truncated: {data.name} ends within a sample. {COPY_AGAIN}")
    return _contents(raw)


def read_egi(path: Path, options: ReadOptions) -> RawContents:
    _check_no_pipes(path)
    if re.search(rb"<name>\s*(Average|#seg)", first_bytes(path / "categories.xml", _LONGEST_TEXT)):
        raise Unusable(HOLDS_AVERAGES)
    require("defusedxml.ElementTree")  # which MNE before 1.13 uses without importing it
    with _silence():
        raw = mne.io.read_raw_egi(path)
    # Each kind of event is also a channel, on which it may last for several samples.
    kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
    contents = _contents(raw.drop_channels([name for name, kind in kinds if kind == "stim"]))
    markers = contents.markers
    events = list(zip(markers.names, np.round(markers.positions).tolist(), strict=True))
    marked = set(events) if path.is_file() else set()
    is_start = np.array([(name, sample - 1) not in marked for name, sample in events], bool)
    reference = next((name for name in raw.ch_names if name in _EGI_REFERENCES), None)
    read = _silence()(contents.read)
    return replace(contents, read=read, markers=markers.take(is_start), online_reference=reference)


@contextmanager
def _silence() -> Iterator[None]:
    """mffpy prints a line whenever it opens a continuous recording."""
    with _printing, redirect_stdout(io.StringIO()):
        yield


def read_ant(file: Path, options: ReadOptions) -> RawContents:
    header = first_bytes(file)
    check_length(file, int.from_bytes(header[4 : 12 if header[:4] == b"RF64" else 8], "little"))
    contents = read_with_mne("read_raw_ant", file)
    return replace(contents, markers=contents.markers.take(contents.markers.names != "impedance"))


def read_neuroscan(file: Path, options: ReadOptions) -> RawContents:
    """Its header often does not say whether a sample has 16 bits or 32."""
    if not first_bytes(file).startswith(b"Version"):
        raise Unusable("it starts as neither Neuroscan's nor ANT's files do: it is damaged.")
    check_length(file, _NEUROSCAN_HEADER.itemsize)
    n_channels, n_times, events_start = np.fromfile(file, _NEUROSCAN_HEADER, 1).item()
    check_length(file, events_start + 9)  # a type, a length and an offset precede the events
    events_length = np.fromfile(file, "<i4", 1, offset=events_start + 1).item()
    check_length(file, events_start + 9 + events_length)
    start = _NEUROSCAN_HEADER.itemsize + n_channels * _NEUROSCAN_CHANNEL_BYTES
    n_bytes = events_start - start
    if n_bytes in (2 * n_channels * n_times, 4 * n_channels * n_times):
        is_short = n_bytes == 2 * n_channels * n_times
    else:
        words = np.fromfile(file, "<i2", min(n_bytes // 2, _LONGEST_TEXT), offset=start)
        is_short = _looks_like_16_bits(words)
    data_format = "int16" if is_short else "int32"
    return _with_breaks(read_with_mne("read_raw_cnt", file, data_format=data_format), "0")


def _looks_like_16_bits(words: Array) -> bool:
    """An amplifier gives 24 bits at most, so that the upper half of 32 is nearly still."""
    low, high = (np.abs(words[half::2].astype(int)) for half in (0, 1))
    return bool(high.max() > 128 or 10 * high.mean() > low.mean())


def read_curry(file: Path, options: ReadOptions) -> RawContents:
    try:
        raw = mne.io.read_raw_curry(file)
    except NotImplementedError:
        raise Unusable(HOLDS_AVERAGES) from None
    if isinstance(raw, mne.BaseEpochs):
        raise Unusable("it holds Curry's epochs, whose time 0 MNE loses. Give the recording.")
    return _contents(raw)


def read_gdf(file: Path, options: ReadOptions) -> RawContents:
    """MNE resamples slower signals only when it loads them whole. It knows few spellings of µV."""
    contents = read_with_mne("read_raw_gdf", file, preload=True)
    channels = [Channel(channel.kind) for channel in contents.channels or ()]
    return _with_breaks(replace(contents, channels=channels), _GDF_NEW_SEGMENT)


def read_nihon(file: Path, options: ReadOptions) -> RawContents:
    """MNE takes any channel with a Z in its name for no EEG, and so FZ, CZ and PZ."""
    contents = read_with_mne("read_raw_nihon", file, encoding=options.encoding or "utf-8")
    channels = [
        channel._replace(kind=None) if is_standard_name(name) else channel
        for name, channel in zip(contents.info.ch_names, contents.channels or (), strict=True)
    ]
    return replace(contents, channels=channels)


def read_bci2000(file: Path, options: ReadOptions) -> RawContents:
    """MNE gives the amplifier's digits, and drops a last sample that was cut short."""
    contents = read_with_mne("read_raw_bci2k", file, preload=True)
    n_channels = contents.info.get_channel_types().count("eeg")
    header = first_bytes(file, _LONGEST_TEXT)
    sizes = dict(re.findall(rb"(\w+)= *(\w+)", header.partition(b"\n")[0]))
    sample_bytes = np.dtype(sizes.get(b"DataFormat", b"int16").decode()).itemsize
    frame, size = n_channels * sample_bytes + int(sizes[b"StatevectorLen"]), file.stat().st_size
    check_length(file, size + (int(sizes[b"HeaderLen"]) - size) % frame)
    gains = re.search(rb"SourceChGain= \d+ (.*)", header)
    scales = np.ones(contents.info["nchan"])
    for row, gain in enumerate(gains[1].decode().split()[:n_channels] if gains else ()):
        number, unit = re.split(r"(?<=[\d.])(?=[a-zA-Z]*V|$)", gain, maxsplit=1)
        scales[row] = float(number) * (volts_per(unit) or 1e-6)
    return replace(contents, scales=scales)


def read_nicolet(file: Path, options: ReadOptions) -> RawContents:
    return read_with_mne("read_raw_nicolet", file, "eeg")


def read_bti(folder: Path, options: ReadOptions) -> RawContents:
    _check_no_pipes(folder)
    names = sorted(name for name in names_in(folder) if name.startswith(_BTI_DATA))
    if len(names) != 1:
        raise Unusable(f"a 4D folder must hold one data file, such as c,rfDC; it has {len(names)}.")
    check_readable(folder / "config", "its file config")
    head_shape = folder / "hs_file" if (folder / "hs_file").is_file() else None
    # The channels keep their names, which are those of channels.tsv.
    return read_with_mne(
        "read_raw_bti", folder / names[0], folder / "config", head_shape, rename_channels=False
    )


def _contents(raw: mne.io.BaseRaw) -> RawContents:
    """Most of MNE's readers call every channel EEG, so that type says nothing.

    These formats keep microvolts, which MNE has turned into volts.
    """
    channels = [
        Channel(None if kind == "eeg" else kind, "uV", 1e-6)
        if kind in POTENTIALS
        else Channel(kind)
        for kind in raw.get_channel_types()
    ]
    return replace(RawContents.from_raw(raw), channels=channels)


def _with_breaks(contents: RawContents, name: str) -> RawContents:
    markers, is_break = contents.markers, contents.markers.names == name
    return replace(contents, markers=markers.take(~is_break), breaks=markers.positions[is_break])


def _check_no_pipes(path: Path) -> None:
    """MNE opens whatever in a folder has the right name, and would wait forever for a pipe."""
    for file in path.rglob("*") if path.is_dir() else ():
        if not file.is_dir() and not file.is_file():
            check_readable(file, f"its file {file.name}")
