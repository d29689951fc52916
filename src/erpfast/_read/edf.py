"""EDF and BDF. MNE reads the signals, but not a file's pauses, nor most spellings of its units."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._core.optional import require
from .._core.types import Array
from .contents import Channel, Contents, Markers
from .guards import Unusable, check_length, check_size, decode, listed, load_for_cutting
from .options import ReadOptions

_BLOCK = 256  # bytes of the general header, and of each signal's
_FIELD_WIDTHS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "n_samples": 8,
}
_BDF_START = b"\xffBIOSEMI"
_ANNOTATION_LABELS = (b"EDF Annotations", b"BDF Annotations")
_TRIGGER_LABELS = (b"status", b"trigger")  # the channels that MNE reads as whole numbers
_SCALED_BY_MNE = {b"uV": 1e-6, b"\xb5V": 1e-6, b"\x83\xcaV": 1e-6, b"mV": 1e-3}
# A time-stamped annotation list: an onset, perhaps a duration, and texts that each end in byte 20.
_LIST = re.compile(r"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d*))?\x14([^\0]*)\x14(?:\0|$)")
_CHANNEL_LINK = "@@"  # EDF+ joins an annotation to a channel as "text@@label"
_STAMP_PRECISION = 1e-3  # seconds: writers round the time stamps of records


class _Header(NamedTuple):
    is_discontinuous: bool
    n_records: int
    record_seconds: float
    sample_bytes: int
    fields: dict[str, list[bytes]]  # each with a value for every signal
    n_samples: list[int]  # in one record


def read(file: Path, options: ReadOptions) -> Contents:
    mne = require("mne")
    header = _read_header(file)
    labels = header.fields["label"]
    signals = [i for i, label in enumerate(labels) if label not in _ANNOTATION_LABELS]
    if not signals:
        raise Unusable("it holds annotations but no signals. Give the recording.")

    # MNE rounds a trigger's scaled values down, so that 0.9999 is lost. It must read a trigger
    # itself only where that is BDF's unscaled bits, or has to be brought to the others' rate.
    is_bdf = header.sample_bytes == 3
    fastest = max(header.n_samples[i] for i in signals)
    triggers = [i for i in signals if labels[i].lower() in _TRIGGER_LABELS]
    if not is_bdf and all(header.n_samples[i] == fastest for i in triggers):
        triggers = []
    read_raw = mne.io.read_raw_bdf if is_bdf else mne.io.read_raw_edf
    raw = read_raw(file, stim_channel="auto" if triggers else None, encoding="latin-1")
    raw.set_annotations(None)  # MNE's are misplaced or lost after a pause
    if options.encoding:
        names = (name.encode("latin-1") for name in raw.ch_names)
        renamed = [decode(name, options.encoding, "its channel names") for name in names]
        raw.rename_channels(dict(zip(raw.ch_names, renamed, strict=True)))

    channels = []
    for i in signals:
        unit = header.fields["unit"][i]
        described = Channel(None, unit.decode("latin-1").strip("\0 "), _SCALED_BY_MNE.get(unit, 1))
        channels.append(Channel("stim") if i in triggers else described)

    sfreq = raw.info["sfreq"]
    record_starts, annotations = _read_annotations(file, header, options.encoding)
    pauses, locate = _find_pauses(record_starts, header, sfreq)
    onsets, durations, texts = zip(*annotations, strict=True) if annotations else ((), (), ())
    markers = Markers.of(texts, locate(np.array(onsets, float)), np.multiply(durations, sfreq))

    notes = []
    if len(pauses):
        notes.append(
            f"the recording was paused {len(pauses)} times (EDF+D). Its events were placed by the "
            "time stamps of its records."
        )
    unscaled = [raw.ch_names[k] for k, i in enumerate(signals) if _has_no_range(header, i)]
    if unscaled:
        notes.append(
            f"its header gives no range for {listed(unscaled)}, so their scale is unknown."
        )
    raw = load_for_cutting(raw, options)
    return Contents(raw, channels, notes, markers, pauses.tolist(), locate)


def _read_header(file: Path) -> _Header:
    """MNE reads what there is of a truncated file, with a warning at most."""
    with file.open("rb") as stream:
        general = stream.read(_BLOCK)
        is_bdf = file.suffix.lower() == ".bdf"
        if general.startswith(_BDF_START) and not is_bdf:
            raise Unusable("it is a BDF file. Rename it to end in .bdf.")
        if not general.startswith((_BDF_START[:1], b"0", b" ")):
            raise Unusable("it does not start as EDF and BDF files do: it is damaged, or misnamed.")
        check_length(file, _BLOCK)
        n_signals = int(_number(general[252:256]))
        check_length(file, _BLOCK * (n_signals + 1))
        fields = {
            name: [stream.read(width).strip() for _ in range(n_signals)]
            for name, width in _FIELD_WIDTHS.items()
        }
    n_samples = [int(_number(field)) for field in fields["n_samples"]]
    n_declared = int(_number(general[236:244]))  # -1 if the recorder was not stopped
    check_size(max(n_declared, 1), sum(n_samples))

    data_bytes = file.stat().st_size - _BLOCK * (n_signals + 1)
    if is_bdf and general.startswith(b"0") and data_bytes == 2 * n_declared * sum(n_samples):
        raise Unusable("it is an EDF file. Rename it to end in .edf.")
    sample_bytes = 3 if is_bdf else 2
    record_bytes = sample_bytes * sum(n_samples)
    check_length(file, _BLOCK * (n_signals + 1) + max(n_declared, 1) * record_bytes)
    return _Header(
        is_discontinuous=general[192:197] in (b"EDF+D", b"BDF+D"),
        n_records=data_bytes // record_bytes,
        record_seconds=_number(general[244:252]),
        sample_bytes=sample_bytes,
        fields=fields,
        n_samples=n_samples,
    )


def _number(field: bytes) -> float:
    return float(field.partition(b"\0")[0].replace(b",", b"."))


def _has_no_range(header: _Header, signal: int) -> bool:
    return any(
        header.fields[f"{scale}_min"][signal] == header.fields[f"{scale}_max"][signal]
        for scale in ("physical", "digital")
    )


def _read_annotations(
    file: Path, header: _Header, encoding: str | None
) -> tuple[Array, list[tuple[float, float, str]]]:
    """When each record starts, and each annotation's onset, duration and text.

    Times are in seconds from the start of the first record.
    """
    edges = header.sample_bytes * np.cumsum([0, *header.n_samples])
    labels = header.fields["label"]
    signals = [i for i, label in enumerate(labels) if label in _ANNOTATION_LABELS]
    starts = np.full(header.n_records, np.nan)
    found = []
    with file.open("rb", buffering=0) as stream:
        for record in range(header.n_records):
            for signal in signals:
                stream.seek(_BLOCK * (len(labels) + 1) + record * edges[-1] + edges[signal])
                content = stream.read(edges[signal + 1] - edges[signal])
                lists = _LIST.findall(decode(content.rstrip(b"\0"), encoding, "its annotations"))
                # A record's first list has an empty first text, and its onset is the record's.
                if signal == signals[0] and lists and not lists[0][2].partition("\x14")[0]:
                    starts[record] = float(lists[0][0])
                found += lists
    origin = np.nan_to_num(starts[0])
    annotations = [
        (float(onset) - origin, float(duration or 0), _without_channel(text, labels))
        for onset, duration, texts in found
        for text in texts.split("\x14")
        if text
    ]
    return starts - origin, list(dict.fromkeys(annotations))


def _without_channel(text: str, labels: list[bytes]) -> str:
    name, link, channel = text.rpartition(_CHANNEL_LINK)
    return name if link and channel.encode("latin-1", "replace") in labels else text


def _find_pauses(
    record_starts: Array, header: _Header, sfreq: float
) -> tuple[Array, Callable[[Array], Array]]:
    """The first sample after each pause, and a function from seconds to positions."""
    if not header.is_discontinuous:
        return np.empty(0), lambda seconds: seconds * sfreq
    gaps = np.diff(record_starts) - header.record_seconds
    tolerance = max(0.5 / sfreq, _STAMP_PRECISION)
    if not (gaps > -tolerance).all():
        raise Unusable(
            "it is marked as discontinuous (EDF+D), but the time stamps of its records are missing "
            "or overlap, so its events cannot be placed. Export it again as EDF+C."
        )
    first_records = np.r_[0, np.flatnonzero(gaps > tolerance) + 1]
    first_samples = first_records * round(header.record_seconds * sfreq)
    next_first_samples = np.r_[first_samples[1:], np.inf]
    first_times = np.nan_to_num(record_starts[first_records])

    def locate(seconds: Array) -> Array:
        segments = np.maximum(np.searchsorted(first_times, seconds + 0.5 / sfreq, "right") - 1, 0)
        positions = first_samples[segments] + (seconds - first_times[segments]) * sfreq
        return np.where(positions < next_first_samples[segments] - 0.5, positions, np.nan)

    return first_samples[1:], locate
