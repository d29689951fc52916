"""The makers' formats, each written here from its layout, and the table that lists them."""

import re
import struct
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from file_writers import (
    N_TIMES,
    NAMES,
    SFREQ,
    SIGNAL,
    STIMULI,
    assert_cut_at,
    cut,
    fails,
    said,
    trigger_line,
    types_of,
)

from erpfast._read import formats
from erpfast._read.formats import FORMATS, is_recording

CODES = [(sample, 1 + i % 2) for i, (sample, _) in enumerate(STIMULI)]


def placed(size, fields):
    """Zeros, with these bytes at these offsets."""
    content = bytearray(size)
    for offset, value in fields.items():
        content[offset : offset + len(value)] = value
    return bytes(content)


def neuroscan(path, dtype="<i2"):
    """The number of samples is left at 0, as many recorders leave it."""
    data, start = SIGNAL.T.astype(dtype).tobytes(), 900 + 2 * 75
    general = {0: b"Version 3.0", 370: b"\2", 376: b"d", 886: struct.pack("<i", start + len(data))}
    channels = [
        placed(75, {0: name.encode(), 19: struct.pack("<2f", x, x / 3), 59: one, 71: one_digit})
        for name, x in zip(NAMES, (1, 2), strict=True)
        for one, one_digit in [(struct.pack("<f", 1), struct.pack("<f", 204.8))]
    ]
    step = len(data) // N_TIMES
    events = [struct.pack("<Hxxi", code, start + step * (at + 1)) for at, code in CODES]
    table = struct.pack("<Bii", 1, 8 * len(events), 0) + b"".join(events)
    path.write_bytes(placed(900, general) + b"".join(channels) + data + table)
    return CODES


def neuroscan_32(path):
    return neuroscan(path, "<i4")


def egi(path):
    header = struct.pack(">i6hi5hih", 4, 2021, 2, 1, 9, 30, 0, 0, SFREQ, 2, 1, 0, 0, N_TIMES, 2)
    lines = [trigger_line(CODES, width=3) == code for code in (1, 2)]
    path.write_bytes(header + b"stm1stm2" + np.vstack([SIGNAL, lines]).T.astype(">f4").tobytes())
    return [(sample, f"stm{code}") for sample, code in CODES]


def gdf(path):
    sizes = {184: struct.pack("<q", 768), 236: struct.pack("<q3I", N_TIMES // SFREQ, 1, 1, 2)}
    channels = b"".join(name.encode().ljust(16) for name in NAMES) + b" " * 160 + b"\xb5V      " * 2
    channels += struct.pack("<4d4q", *[-99, -99, 99, 99] * 2) + b" " * 160
    channels += struct.pack("<4i64x", SFREQ, SFREQ, 3, 3)
    data = SIGNAL.reshape(2, -1, SFREQ).transpose(1, 0, 2).astype("<i2").tobytes()
    samples, codes = zip((0, 32766), *CODES, strict=True)
    events = struct.pack("<2BxxI11I11H", 1, SFREQ, 11, *np.add(samples, 1), *codes)
    path.write_bytes(placed(256, {0: b"GDF 1.25"} | sizes) + channels + data + events)
    return CODES


def bci2000(path):
    text = (
        "BCI2000V= 1.1 HeaderLen= 400 SourceCh= 2 StatevectorLen= 1 DataFormat= int16\r\n"
        "[ State Vector Definition ]\r\nStimulusCode 8 0 0 0\r\n[ Parameter Definition ]\r\n"
        "Source int SamplingRate= 100\r\nSource floatlist SourceChGain= 2 0.5 0.0005mV % % %\r\n"
    )
    frames = np.empty(N_TIMES, [("eeg", "<i2", 2), ("state", "u1")])
    frames["eeg"], frames["state"] = 2 * SIGNAL.T, trigger_line(CODES)
    path.write_bytes(text.encode().ljust(398) + b"\r\n" + frames.tobytes())
    return CODES


def xdf(path, stamps=None, streams=("markers",)):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    def stream(number, header, samples):
        start = struct.pack("<I", number)
        content = b"".join(struct.pack("<Bd", 8, time) + values for time, values in samples)
        return (
            chunk(2, start + f"<info>{header}</info>".encode())
            + chunk(3, start + struct.pack("<BI", 4, len(samples)) + content)
            + chunk(4, start + struct.pack("<2d", 50, 0))
            + chunk(6, start + b"<info><sample_count>0</sample_count></info>")
        )

    def about(name, kind, count, rate, form):
        values = {"name": name, "type": kind, "channel_count": count, "nominal_srate": rate}
        return "".join(f"<{k}>{v}</{k}>" for k, v in (values | {"channel_format": form}).items())

    times = 50 + np.arange(N_TIMES) / 100.05 if stamps is None else stamps
    jitter = np.random.default_rng(0).uniform(-2e-3, 2e-3, N_TIMES)
    channels = "".join(
        f"<channel><label>{n}</label><unit>millivolts</unit></channel>" for n in NAMES
    )
    header = (
        about("amp", "EEG", 2, SFREQ, "double64") + f"<desc><channels>{channels}</channels></desc>"
    )
    samples = list(zip(times + jitter, map(np.ndarray.tobytes, SIGNAL.T / 1e3), strict=True))
    content = (
        b"XDF:" + chunk(1, b"<info><version>1.0</version></info>") + stream(1, header, samples)
    )
    for number, name in enumerate(streams):
        marks = [
            (times[at + number], bytes([1, len(text)]) + text.encode()) for at, text in STIMULI
        ]
        content += stream(2 + number, about(name, "Markers", 1, 0, "string"), marks)
    path.write_bytes(content)
    return STIMULI


def headset(path, stamps=None, **options):
    times = 1.6e9 + (np.arange(N_TIMES) / SFREQ if stamps is None else stamps)
    columns = {"Timestamp": (1e3 * times).round(), "Counter": np.arange(N_TIMES) % 128}
    columns |= {"EEG.C3": SIGNAL[0], "C4 (mV)": SIGNAL[1] / 1e3, "Marker": trigger_line(CODES)}
    table = pd.DataFrame(columns)
    table[["Timestamp", "EEG.C3", "C4 (mV)", "Counter", "Marker"]].to_csv(
        path, index=False, **options
    )
    return CODES


WRITERS = [
    (neuroscan, "x.cnt"),
    (neuroscan_32, "x.cnt"),
    (egi, "x.raw"),
    (gdf, "x.gdf"),
    (bci2000, "x.dat"),
    (xdf, "x.xdf"),
    (headset, "x.csv"),
]


@pytest.mark.parametrize(("write", "name"), WRITERS)
def test_whole_and_cut_short(tmp_path, write, name):
    if write is bci2000 and not hasattr(mne.io, "read_raw_bci2k"):
        pytest.skip("needs a newer MNE")
    events = write(path := tmp_path / name)
    assert is_recording(path)
    assert_cut_at(cut(path), events)
    whole = path.read_bytes()
    for size in 20, len(whole) // 2 + 1, len(whole) - 7:
        path.write_bytes(whole[:size])
        fails(path, "truncated|damaged")


def test_persyst_and_nicolet_keep_their_samples_in_a_second_file(tmp_path):
    comments = "".join(f"{at / SFREQ},0,0,100,{name}\n" for at, name in STIMULI)
    (tmp_path / "x.lay").write_text(
        "[FileInfo]\nFile=x.dat\nSamplingRate=100\nCalibration=1\nWaveformCount=2\nDataType=0\n"
        "[Patient]\nSex=\nHand=\nBirthDate=-\nTestDate=2021.02.01\nTestTime=09:30:00\n"
        f"[ChannelMap]\nC3=1\nC4=2\n[Comments]\n{comments}"
    )
    (tmp_path / "x.head").write_text(
        "start_ts=2021-02-01 09:30:00.000\nnum_samples=2000\nsample_freq=100\n"
        "conversion_factor=1\nnum_channels=3\nelec_names=[C3,C4,Trigger]\n"
    )
    recordings = [
        ("x.lay", "x.dat", SIGNAL, STIMULI),
        ("x.data", "x.data", np.vstack([SIGNAL, trigger_line(CODES)]), CODES),
    ]
    for name, data_name, signal, events in recordings:
        (tmp_path / data_name).write_bytes(content := signal.T.astype("<i2").tobytes())
        assert_cut_at(cut(tmp_path / name), events)
        (tmp_path / data_name).write_bytes(content[:-501])
        fails(tmp_path / name, "truncated")


def test_nihon_kohdens_eeg_file_is_not_brainvisions(tmp_path):
    version, block, start = b"EEG-1100A V01.00", 0x400, 0x17FE
    fields = {0: version, 0x81: version, 0x91: struct.pack("<BI", 1, block)}
    fields |= {block + 17: struct.pack("<BI", 1, start), start: b"\1", start + 38: b"\2\4"}
    fields |= {start + 26: struct.pack("<HI", SFREQ, 200), start + 49: b"\x11"}  # C3 and CZ
    data = (np.vstack([SIGNAL, 0 * SIGNAL[0]]) * 10 + 32768).T.astype("<u2").tobytes()
    (tmp_path / "x.EEG").write_bytes(placed(start + 59, fields) + data)
    log = {0: version, 0x91: struct.pack("<BI", 1, block), block + 1: version, block + 18: b"\1"}
    log |= {block + 20: b"flash", block + 40: b"000005"}
    (tmp_path / "x.LOG").write_bytes(placed(block + 65, log))
    reading = cut(tmp_path / "x.EEG")
    assert_cut_at(reading, [(500, "flash")], SIGNAL * 10 * 6399.902 / 65535)
    assert types_of(reading) == {"C3": "eeg", "CZ": "eeg"}


@pytest.mark.parametrize(("write", "name"), WRITERS[-2:])
def test_events_keep_their_samples_after_lost_packets(tmp_path, write, name):
    lost = 0.05 * (np.arange(N_TIMES) >= 655) + 3 * (np.arange(N_TIMES) >= 1300)
    events = write(tmp_path / name, 50 + np.arange(N_TIMES) / SFREQ + lost)
    assert_cut_at(reading := cut(tmp_path / name), events[:3] + events[4:])
    assert "2 gaps" in said(reading)
    assert reading.epochs.info["sfreq"] == SFREQ


def test_one_of_xdfs_marker_streams_can_be_chosen(tmp_path):
    xdf(tmp_path / "x.xdf", streams=["program", "sensor"])
    assert "'program', 'sensor' were joined" in said(cut(tmp_path / "x.xdf"))
    assert_cut_at(cut(tmp_path / "x.xdf", source="sensor"), [(at + 1, n) for at, n in STIMULI])


def test_a_headsets_table_is_no_log(tmp_path):
    headset(path := tmp_path / "x.csv", sep=";", decimal=",")
    assert_cut_at(reading := cut(path), CODES)
    assert types_of(reading) == {"C3": "eeg", "C4": "eeg", "Counter": "misc"}
    path.write_text("trial,rt\n1,0.5\n")
    assert not is_recording(path)
    fails(path, "needs a column of time stamps.*damaged or no recording")


def test_averages_and_missing_packages_are_named(tmp_path, monkeypatch):
    (tmp_path / "x.avg").write_bytes(b"Version 3.0")
    fails(tmp_path / "x.avg", "holds averages")
    (tmp_path / "x.mff").mkdir()
    (tmp_path / "x.mff" / "categories.xml").write_text("<seg><name>Average</name></seg>")
    fails(tmp_path / "x.mff", "holds averages")
    (tmp_path / "x.cnt").write_bytes(b"RIFF")
    monkeypatch.setattr(formats, "find_spec", lambda name: None)
    fails(tmp_path / "x.cnt", "Run: pip install antio")


def test_the_docs_list_every_format():
    page = (Path(__file__).parents[2] / "docs" / "files.md").read_text("utf-8")
    rows = re.findall(r"(?m)^\|.*", page.partition("## Formats")[2].partition("\n## ")[0])
    for known in FORMATS:
        words = [known.name, *(f"`{ending}`" for ending in known.endings[:1] if ending)]
        assert any(all(word in row for word in words) for row in rows), known.name
    listed = set(re.findall(r"`(\.[\w.]+)`", " ".join(rows)))
    assert listed <= set(formats.ENDINGS)
