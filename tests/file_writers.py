"""Small files in users' formats, for the readers' tests.

The signals are whole microvolts drawn at random, so an epoch matches only its own samples.
"""

from pathlib import Path
from typing import NamedTuple

import mne
import numpy as np
import pytest
from scipy.io import savemat

import erpfast
from erpfast._core.flags import collecting_flags

SFREQ = 100
N_TIMES = 2000
WINDOW = (-0.1, 0.3)
NAMES = ("C3", "C4")
STIMULI = [(200 + 150 * i, ("face", "house")[i % 2]) for i in range(10)]  # sample and name


def microvolts(*shape):
    return np.random.default_rng(shape).integers(-30, 30, shape).astype(float)


SIGNAL = microvolts(len(NAMES), N_TIMES)


class Reading(NamedTuple):
    epochs: mne.BaseEpochs
    notes: tuple[str, ...]


def read(path, **options):
    with collecting_flags() as flags:
        epochs = erpfast.read_epochs(path, **options)
    return Reading(epochs, tuple(flag.text for flag in flags))


def cut(path, **options):
    return read(path, **{"window": WINDOW} | options)


def names_of(reading):
    names = {code: name for name, code in reading.epochs.event_id.items()}
    return [names[code] for code in reading.epochs.events[:, 2]]


def types_of(reading):
    return dict(zip(reading.epochs.ch_names, reading.epochs.get_channel_types(), strict=True))


def said(reading):
    return " ".join(reading.notes)


def assert_cut_at(reading, events, signal=SIGNAL):
    """The epochs have these names, and hold the signal around these samples, in volts."""
    assert names_of(reading) == [str(name) for _, name in events]
    expected = np.array([signal[:, sample - 10 : sample + 31] for sample, _ in events])
    found = reading.epochs.get_data()[:, : len(signal)]
    if reading.epochs.baseline is not None:
        expected = expected - expected[..., :11].mean(axis=2, keepdims=True)
    np.testing.assert_allclose(found * 1e6, expected, atol=1e-4)


def fails(path, cause, kind=ValueError, **options):
    with pytest.raises(kind, match=cause) as caught:
        read(path, **{"window": WINDOW} | options)
    message = str(caught.value)
    assert message.startswith(f"{path}: ")
    assert "\n" not in message
    if "damaged" not in cause and "truncated" not in cause:
        assert "damaged" not in message.removeprefix(str(path))


def trigger_line(events, width=4, n_times=N_TIMES):
    line = np.zeros(n_times, np.int64)
    for sample, code in events:
        line[sample : sample + width] |= code
    return line


def make_raw(signal=SIGNAL, annotations=(), names=NAMES, types="eeg", first_samp=0, **triggers):
    """An annotation is a sample, a name, and perhaps a length."""
    kinds = [types] * len(names) if isinstance(types, str) else list(types)
    info = mne.create_info([*names, *triggers], SFREQ, kinds + ["stim"] * len(triggers))
    raw = mne.io.RawArray(np.vstack([signal * 1e-6, *triggers.values()]), info, first_samp)
    for sample, name, *length in annotations:
        raw.annotations.append((sample + first_samp) / SFREQ, sum(length) / SFREQ, name)
    return raw


def write_fif(folder, *arguments, **options):
    path = Path(folder, "x_raw.fif")
    make_raw(*arguments, **options).save(path, fmt="double", overwrite=True)
    return path


def write_edf(
    path,
    signal=SIGNAL,
    annotations=STIMULI,
    *,
    names=NAMES,
    unit=b"uV",
    step=1.0,
    starts=None,
    encoding="utf-8",
):
    """EDF+ or BDF+ in records of a second. The signal is in digits, each worth ``step`` units.

    With ``starts``, the records' times, it is discontinuous. Annotations are then in real time.
    """
    width = 3 if path.suffix.lower() == ".bdf" else 2
    kind = path.suffix[1:].upper()
    n_records = signal.shape[1] // SFREQ
    units = unit if isinstance(unit, list) else [unit] * len(names)
    limit = 30000
    rows = [
        (name, "", own, f"{-limit * step:g}", f"{limit * step:g}", -limit, limit, "", SFREQ, "")
        for name, own in zip(names, units, strict=True)
    ]
    rows.append((f"{kind} Annotations", "", "", -1, 1, -32768, 32767, "", 200, ""))

    def padded(value, size):
        return (value if isinstance(value, bytes) else str(value).encode(encoding)).ljust(size)

    general = {
        "version": (b"\xffBIOSEMI" if width == 3 else "0", 8),
        "people": ("", 160),
        "start": ("01.02.2109.30.00", 16),
        "bytes": (256 * (len(rows) + 1), 8),
        "kind": (f"{kind}+{'C' if starts is None else 'D'}", 44),
        "records": (n_records, 8),
        "seconds": (1, 8),
        "signals": (len(rows), 4),
    }
    content = b"".join(padded(*field) for field in general.values())
    for column, size in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        content += b"".join(padded(row[column], size) for row in rows)
    starts = list(range(n_records) if starts is None else starts)
    for record, start in enumerate(starts):
        digits = signal[:, record * SFREQ : (record + 1) * SFREQ].astype("<i4").reshape(-1, 1)
        content += digits.view(np.uint8)[:, :width].tobytes()
        text = f"+{start}\x14\x14\0"
        for sample, name, *length in annotations[record::n_records]:
            duration = f"\x15{length[0] / SFREQ}" if length else ""
            text += f"+{starts[0] + sample / SFREQ:.4f}{duration}\x14{name}\x14\0"
        content += text.encode(encoding).ljust(200 * width, b"\0")
    path.write_bytes(content)
    return path


def write_brainvision(
    path,
    signal=SIGNAL,
    markers=STIMULI,
    *,
    channels=("C3,,1,µV", "C4,,1,µV"),
    common="",
    sections="",
    codepage="UTF-8",
    encoding="utf-8",
):
    """A marker named "Type/text" has that type, and any other is a comment."""
    opening = f"\n\n[Common Infos]\nCodepage={codepage}\nDataFile={path.stem}.eeg\n"
    path.write_text(
        f"Brain Vision Data Exchange Header File Version 1.0{opening}"
        f"MarkerFile={path.stem}.vmrk\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\n"
        f"NumberOfChannels={len(channels)}\nSamplingInterval={1e6 / SFREQ}\n{common}\n"
        "[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n[Channel Infos]\n"
        + "".join(f"Ch{number}={line}\n" for number, line in enumerate(channels, 1))
        + sections,
        encoding,
    )
    text = f"Brain Vision Data Exchange Marker File, Version 1.0{opening}[Marker Infos]\n"
    text += "Mk1=New Segment,,1,1,0,20210201093000000000\n"
    for number, (sample, name, *length) in enumerate(markers, 2):
        what = name.replace("/", ",", 1) if "/" in name else f"Comment,{name}"
        text += f"Mk{number}={what},{sample + 1},{sum(length) or 1},0\n"
    path.with_suffix(".vmrk").write_text(text, encoding)
    signal.T.astype("<f4").tofile(path.with_suffix(".eeg"))
    return path


def cells(items):
    array = np.empty(len(items), object)
    for place, item in enumerate(items):
        array[place] = item
    return array


def structs(rows):
    """MATLAB's array of structures, with [] where a row lacks a field."""
    keys = list(dict.fromkeys(key for row in rows for key in row))
    array = np.empty(len(rows), [(key, object) for key in keys])
    for key in keys:
        array[key] = cells([row.get(key, np.empty((0, 0))) for row in rows])
    return array


def write_eeglab(path, data, events, *, xmin=0.0, chanlocs=None, fdt=False, **fields):
    """The data are channels × times, or trials × channels × times. Events are their fields."""
    values = np.moveaxis(data, 0, -1) if data.ndim == 3 else data
    eeg = {
        "nbchan": float(values.shape[0]),
        "pnts": float(values.shape[1]),
        "trials": float(len(data) if data.ndim == 3 else 1),
        "srate": float(SFREQ),
        "xmin": xmin,
        "xmax": xmin + (values.shape[1] - 1) / SFREQ,
        "data": values.astype(np.float32),
        "chanlocs": structs(chanlocs or [{"labels": name} for name in NAMES[: len(values)]]),
        "event": structs(events) if events else np.empty((0, 0)),
    } | fields
    if fdt:
        values.T.astype("<f4").tofile(path.with_suffix(".fdt"))
        eeg["data"] = f"{path.stem}.fdt"
    savemat(path, eeg if fdt else {"EEG": eeg}, appendmat=False)
    return path


def fieldtrip_struct(trials, times=None, labels=NAMES, **fields):
    times = np.arange(trials[0].shape[1]) / SFREQ - 0.1 if times is None else times
    struct = {
        "trial": cells(trials),
        "time": cells(times if isinstance(times, list) else [times] * len(trials)),
        "label": cells(labels),
        "fsample": float(SFREQ),
        "trialinfo": np.resize([1.0, 2.0], (len(trials), 1)),
    } | fields
    return {key: value for key, value in struct.items() if value is not None}


def write_fieldtrip(path, *arguments, **fields):
    savemat(path, {"data": fieldtrip_struct(*arguments, **fields)})
    return path


def write_table(path, *rows, encoding="utf-8"):
    """Each row is its cells, separated by | here and by tabs in the file."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(row.replace("|", "\t") + "\n" for row in rows), encoding)
    return path
