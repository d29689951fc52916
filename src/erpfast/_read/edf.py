"""EDF and BDF.

MNE reads the header. It misplaces events after a pause, rounds trigger codes down or filters them,
and knows few spellings of units, so the records are read here.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np

from .._core.flags import warn
from .._core.types import Array
from .contents import ALL_ROWS, Channel, Markers, RawContents, Reader, Rows, mapped
from .guards import Unusable, check_length, check_size, decode, listed
from .options import ReadOptions
from .units import volts_per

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
_BIOSEMI_BITS = {b"status": (1 << 17) - 1, b"trigger": (1 << 16) - 1}  # the rest is its state
_LARGEST_SHARE_OF_STEPS = 0.25  # of the samples, for a signal that holds levels, as triggers do
# A time-stamped annotation list: an onset, perhaps a duration, and texts that each end in byte 20.
_LIST = re.compile(r"([+-]\d+\.?\d*)(?:\x15(\d*\.?\d*))?\x14([^\0]*)\x14(?:\0|$)")
# Nihon Kohden's exporter leaves out the byte 0 that ends a list, before the next list's onset.
_UNENDED_LIST = re.compile(r"(?<=\x14)(?=\+\d+\.\d{3,}(?:\x15[\d.]*)?\x14[^\0\x14])")
_CHANNEL_LINK = "@@"  # EDF+ joins an annotation to a channel as "text@@label"
_STAMP_PRECISION = 1e-3  # seconds: writers round the time stamps of records


class _Header(NamedTuple):
    is_discontinuous: bool
    n_records: int
    record_seconds: float
    sample_bytes: int
    fields: dict[str, list[bytes]]  # each with a value for every signal
    n_samples: list[int]  # in one record


def read(file: Path, options: ReadOptions) -> RawContents:
    header = _read_header(file)
    labels = header.fields["label"]
    signals = [i for i, label in enumerate(labels) if label not in _ANNOTATION_LABELS]
    if not signals:
        raise Unusable("it holds annotations but no signals. Give the recording.")
    read_raw = mne.io.read_raw_bdf if header.sample_bytes == 3 else mne.io.read_raw_edf
    info = read_raw(file, stim_channel=None, encoding="latin-1").info
    if options.encoding:
        names = (name.encode("latin-1") for name in info.ch_names)
        renamed = [decode(name, options.encoding, "its channel names") for name in names]
        mne.rename_channels(info, dict(zip(info.ch_names, renamed, strict=True)))
    units = [header.fields["unit"][i].decode("latin-1").strip("\0 ") for i in signals]
    channels = [Channel(None, unit, volts_per(unit) or 1) for unit in units]
    read_samples, scales = _reader(file.absolute(), header, signals)

    sfreq = info["sfreq"]
    record_starts, annotations = _read_annotations(file, header, options.encoding)
    pauses, locate = _find_pauses(record_starts, header, sfreq)
    onsets, durations, texts = zip(*annotations, strict=True) if annotations else ((), (), ())
    if len(pauses):
        warn(
            "pauses",
            f"the recording was paused {len(pauses)} times (EDF+D). Its events were placed by the "
            "time stamps of its records.",
        )
    if unscaled := [info.ch_names[k] for k, i in enumerate(signals) if _has_no_range(header, i)]:
        warn("no scale", f"its header gives no range for {listed(unscaled)}, and so no scale.")
    return RawContents(
        info=info,
        n_times=header.n_records * max(header.n_samples[i] for i in signals),
        read=read_samples,
        scales=scales * [channel.applied for channel in channels],
        channels=channels,
        markers=Markers.of(texts, locate(np.array(onsets, float)), np.multiply(durations, sfreq)),
        breaks=pauses,
        locate=locate,
    )


def _reader(file: Path, header: _Header, signals: list[int]) -> tuple[Reader, Array]:
    """The signals at the rate of the fastest, and the worth of a digit in each one's unit."""
    per_record = max(header.n_samples[i] for i in signals)
    scales, offsets = np.array([_calibration(header, i) for i in signals]).T
    # What needs more than a scale is worked out at once, for the whole recording.
    whole: dict[int, Array] = {}
    for row, signal in enumerate(signals):
        bits = _BIOSEMI_BITS.get(header.fields["label"][signal].lower())
        is_slow = header.n_samples[signal] != per_record
        if bits or is_slow:
            values = _digits(file, header, [signal], 0, header.n_records)[0]
            if bits and _holds_bits(header, signal, values):
                values, scales[row], offsets[row] = values & bits, 1, 0
            whole[row] = _resampled(values, header.n_records * per_record) if is_slow else values

    def read(start: int, stop: int, rows: Rows = ALL_ROWS) -> Array:
        picked = np.arange(len(signals))[rows].tolist()
        stored = [signals[row] for row in picked if row not in whole]
        first, last = start // per_record, -(-stop // per_record)
        inside = slice(start - first * per_record, stop - first * per_record)
        values = _digits(file, header, stored, first, last)[:, inside] if stored else ()
        if len(stored) < len(picked):
            rest = iter(values)
            values = np.array([whole[r][start:stop] if r in whole else next(rest) for r in picked])
        return np.add(values, offsets[rows, None]) if offsets.any() else np.asarray(values)

    return read, scales


def _digits(file: Path, header: _Header, signals: list[int], first: int, last: int) -> Array:
    """Signals of one rate, from the first record up to the last."""
    edges, width = np.cumsum([0, *header.n_samples]), header.sample_bytes
    # A sample of three bytes is read with the byte before it, which a shift then drops.
    dtype, n_before = ("<i2", 0) if width == 2 else ("<i4", 1)
    start = _BLOCK * len(edges) + first * edges[-1] * width - n_before
    shape, strides = (last - first, edges[-1]), (edges[-1] * width, width)
    records = np.ndarray(shape, dtype, mapped(file), start, strides)
    values = np.array([records[:, edges[i] : edges[i + 1]] for i in signals])
    values >>= 8 * n_before
    return values.reshape(len(signals), -1)


def _calibration(header: _Header, signal: int) -> tuple[float, float]:
    """A value is its digits plus the offset, times the scale."""
    low, high, digital_low, digital_high = (
        _number(header.fields[f"{scale}_{end}"][signal])
        for scale in ("physical", "digital")
        for end in ("min", "max")
    )
    scale = (high - low or 1) / (digital_high - digital_low or 1)
    return scale, round(low / scale - digital_low, 8)


def _holds_bits(header: _Header, signal: int, digits: Array) -> bool:
    """BioSemi's digits are its inputs, whatever the header's range says. Other writers scale."""
    if header.sample_bytes == 2:
        return False
    scale, offset = _calibration(header, signal)
    levels = (np.unique(digits[np.r_[True, digits[1:] != digits[:-1]]]) + offset) * scale
    codes = np.round(levels)
    are_codes = np.allclose(levels, codes, 0, abs(scale)) and len(set(codes)) == len(codes)
    return scale == 1 or header.fields["unit"][signal].lower() == b"boolean" or not are_codes


def _resampled(values: Array, n_times: int) -> Array:
    """Levels are held, since an interpolation would make up codes between them."""
    if np.mean(np.diff(values) != 0) <= _LARGEST_SHARE_OF_STEPS:
        return values[np.arange(n_times) * len(values) // n_times]
    return mne.filter.resample(values.astype(float), n_times, len(values), npad=0)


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
                text = decode(content.rstrip(b"\0"), encoding, "its annotations")
                lists = _LIST.findall(_UNENDED_LIST.sub("\0", text))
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
