import numpy as np
import pytest
from file_writers import (
    SIGNAL,
    STIMULI,
    assert_cut_at,
    cut,
    fails,
    said,
    types_of,
    write_brainvision,
)

from erpfast._read.file import read_file
from erpfast._read.inputs import input_files
from erpfast._read.options import ReadOptions

EVENTS = [(sample, f"Stimulus/S{len(name):3d}") for sample, name in STIMULI]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "x.vhdr"


def test_markers_of_each_kind(path):
    marks = [
        (200, "Time 0/"),
        (300, "SyncStatus/Sync On"),
        (360, "New Segment/"),
        (480, "Bad Interval/Userdefined", 15),
        (660, "DC Correction/"),
        (790, "BAD_blink", 5),
    ]
    reading = cut(write_brainvision(path, markers=EVENTS + marks))
    assert_cut_at(reading, EVENTS[:1] + EVENTS[5:])
    assert reading.epochs.info["meas_date"].isoformat().startswith("2021-02-01T09:30")


@pytest.mark.parametrize(
    ("codepage", "encoding", "option"),
    [
        ("UTF-8", "utf-8", None),
        ("UTF-8", "utf-8-sig", None),
        ("ANSI", "cp1252", None),
        ("ANSI", "cp1250", "cp1250"),
        ("UTF-8", "utf-16", "utf-16"),
    ],
)
def test_text_in_each_encoding(tmp_path, codepage, encoding, option):
    name = "Łódź" if option else "Töne €"
    path = write_brainvision(
        tmp_path / f"{name}.vhdr",
        markers=[(200, name)],
        channels=[f"{name},,1,µV", "C4,,1,µV"],
        codepage=codepage,
        encoding=encoding,
    )
    assert_cut_at(reading := cut(path, encoding=option), [(200, f"Comment/{name}")])
    assert reading.epochs.ch_names[0] == name
    if encoding == "utf-16":
        fails(path, "encoding='utf-16'")


@pytest.mark.parametrize("unit", ["1,uv", "1,μV", "1,", "1", "0.001,mV", "0.001,mv", "1000,nV"])
def test_any_spelling_of_a_unit(path, unit):
    write_brainvision(path, markers=EVENTS, channels=[f"C3,,{unit}", "C4,,1,µV"])
    assert_cut_at(reading := cut(path), EVENTS)
    assert types_of(reading) == {"C3": "eeg", "C4": "eeg"}


@pytest.mark.parametrize("first", ["1,-45,0", "0,0,0"])
def test_channels_without_positions_stay_eeg(path, first):
    channels = ["C3,,1,µV", "C4,,1,µV", "Skin,,1,µS"]
    places = f"[Coordinates]\nCh1={first}\nCh2=0,0,0\nCh3=0,0,0\n"
    write_brainvision(path, SIGNAL[[0, 1, 1]], EVENTS, channels=channels, sections=places)
    assert_cut_at(reading := cut(path), EVENTS)
    assert types_of(reading) == {"C3": "eeg", "C4": "eeg", "Skin": "misc"}
    assert np.nan_to_num(reading.epochs.info["chs"][0]["loc"][0]).round(2) == -0.07 * int(first[0])


def test_companions_that_were_renamed_or_lost(path, tmp_path):
    write_brainvision(path, markers=EVENTS)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_name(f"NEW{file.suffix.upper()}"))
    assert_cut_at(cut(tmp_path / "NEW.VHDR"), EVENTS)
    assert set(input_files(tmp_path / "NEW.VHDR")) == set(tmp_path.iterdir())

    write_brainvision(path, -SIGNAL, EVENTS)
    assert_cut_at(reading := cut(tmp_path / "NEW.VHDR"), EVENTS, -SIGNAL)
    assert "names x.eeg, which was read, but NEW.EEG" in said(reading)
    for ending in ".vmrk", ".eeg":
        path.with_suffix(ending).unlink()
        fails(path, f"x{ending}, is missing", FileNotFoundError)


def test_files_that_are_short_or_of_other_kinds(path):
    for line, cause in [
        ("Averaged=YES", "holds averages"),
        ("DataType=FREQUENCYDOMAIN", "Export the time domain"),
        ("DataPoints=2001", "truncated"),
    ]:
        fails(write_brainvision(path, common=line), cause)
    assert_cut_at(reading := cut(write_brainvision(path, SIGNAL[:, :1000], EVENTS)), EVENTS[:6])
    assert "4 events" in said(reading)
    assert "cut short" in said(reading)

    markers = path.with_suffix(".vmrk")
    markers.write_bytes(markers.read_bytes()[:-9])
    fails(path, "damaged line 'Mk11=Stimulus,S  5,")
    write_brainvision(path).write_bytes(path.read_bytes().replace(b"IEEE_FLOAT_32", b"INT_8"))
    fails(path, "its BinaryFormat is 'INT_8'")


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
@pytest.mark.parametrize("layout", ["INT_16", "big-endian", "text", "text with commas"])
def test_each_layout_of_the_data(path, orientation, layout):
    channels = ["EEG 3,FCz,0.5,µV", "C4,FCz,0.5,µV"]
    write_brainvision(path, markers=EVENTS, channels=channels, common="DataPoints=2000")
    header = path.read_text().replace("MULTIPLEXED", orientation).replace("IEEE_FLOAT_32", "INT_16")
    stored = 2 * (SIGNAL if orientation == "VECTORIZED" else SIGNAL.T)
    if layout.startswith("text"):
        symbol, has_names = ",."[layout == "text"], orientation == "VECTORIZED"
        lines = ["  ".join(f"{x:.2f}".replace(".", symbol) for x in row) for row in stored]
        lines = [f"EEG 3 {lines[0]}", f"C4 {lines[1]}"] if has_names else ["EEG 3 C4", *lines]
        content = "\r\n".join(lines).encode()
        options = f"DecimalSymbol={symbol}\nSkipLines={1 - has_names}\nSkipColumns={+has_names}"
        header = header.replace("=BINARY", "=ASCII").replace("[Binary", "[ASCII")
        header = header.replace("BinaryFormat=INT_16", options)
    else:
        content = stored.astype("<i2" if layout == "INT_16" else ">i2").tobytes()
        order = "NO" if layout == "INT_16" else "YES"
        header = header.replace("INT_16", f"INT_16\nUseBigEndianOrder={order}")
    path.write_text(header)
    path.with_suffix(".eeg").write_bytes(content)
    assert_cut_at(cut(path), EVENTS)
    run = read_file(path, ReadOptions())
    assert run.online_reference == "FCz"
    assert run.read(0, 5).dtype == (float if layout.startswith("text") else np.int16)
    path.with_suffix(".eeg").write_bytes(content[:-50])
    fails(path, "truncated")
