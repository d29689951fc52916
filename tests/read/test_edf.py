import edfio
import mne
import numpy as np
import pytest
from file_writers import (
    N_TIMES,
    NAMES,
    SIGNAL,
    STIMULI,
    assert_cut_at,
    cut,
    fails,
    microvolts,
    said,
    trigger_line,
    types_of,
    write_edf,
)

from erpfast._core.flags import collecting_flags
from erpfast._read.file import read_file
from erpfast._read.options import ReadOptions

CODES = [(sample, 1 + i % 3) for i, (sample, _) in enumerate(STIMULI)]


@pytest.mark.parametrize("name", ["x.edf", "X.BDF"])
def test_annotations_are_those_that_mne_reads(tmp_path, name):
    path = write_edf(tmp_path / name, annotations=[*STIMULI, (1800, "BAD_x@@C3", 25)])
    assert_cut_at(reading := cut(path), STIMULI)
    ours, theirs = reading.epochs.annotations, mne.io.read_raw(path).annotations
    assert list(ours.description) == list(theirs.description)
    np.testing.assert_allclose([ours.onset, ours.duration], [theirs.onset, theirs.duration])


@pytest.mark.parametrize("name", ["x.edf", "x.bdf"])
@pytest.mark.parametrize("origin", [0, 0.25])
def test_events_keep_their_samples_after_pauses(tmp_path, name, origin):
    starts = origin + np.r_[0:5, np.arange(5, 12) + 2.5, 112:120]
    real_time = [(200, "a"), (490, "cut"), (600, "paused"), (850, "b"), (11300, "c"), (11900, "d")]
    reading = cut(write_edf(tmp_path / name, annotations=real_time, starts=starts))
    assert_cut_at(reading, [(200, "a"), (600, "b"), (1300, "c"), (1900, "d")])
    assert "paused 2 times" in said(reading)
    assert "'paused', lie in a pause" in said(reading)


def test_records_out_of_order_are_refused(tmp_path):
    fails(write_edf(tmp_path / "x.edf", starts=[0] * 20), "time stamps")


@pytest.mark.parametrize(
    ("unit", "step"),
    [
        *((unit, 1) for unit in (b"uV", b"uv", b"UV", b"\xb5V", b"\xb5v", b"microV", b"uV\0\0")),
        *((unit, 1) for unit in ("µV".encode(), "μV".encode(), b"\x83\xcaV", b"\xe6V", b"uVolts")),
        *((b"mV", 1e-3), (b"mv", 1e-3), (b"nV", 100), (b"V", 1e-6), (b"Volt", 1e-6)),
    ],
)
def test_any_spelling_of_a_unit(tmp_path, unit, step):
    reading = cut(write_edf(tmp_path / "x.edf", unit=unit, step=step))
    assert_cut_at(reading, STIMULI, SIGNAL / 10 if unit == b"nV" else SIGNAL)
    assert not reading.notes


def test_a_unit_that_is_missing_or_wrong(tmp_path):
    path = tmp_path / "x.edf"
    for unit in b"", b"a.u.", [b"uV", b""]:
        assert_cut_at(reading := cut(write_edf(path, unit=unit)), STIMULI)
        assert "read as microvolts" in said(reading)
    assert_cut_at(reading := cut(write_edf(path, unit=b"", step=1e-6)), STIMULI)
    assert not reading.notes
    for unit, step, true_unit in (b"", 1e-3, "mV"), (b"V", 1, "uV"), (b"uV", 1e-6, "V"):
        fails(write_edf(path, unit=unit, step=step), f"option unit: '{true_unit}'")
        assert_cut_at(reading := cut(path, unit=true_unit), STIMULI)
        assert not reading.notes


def test_channels_that_are_not_eeg(tmp_path):
    expected = {
        **dict.fromkeys(["EEG Fp1-REF", "T3", "EXG1", "Temporal", "ECoG 3", "E12"], "eeg"),
        **dict.fromkeys(["ECG", "EEG EKG1-REF", "ekg II"], "ecg"),
        **dict.fromkeys(["VEOG", "EOG left", "EEG ROC-REF"], "eog"),
        **dict.fromkeys(["SpO2", "SaO2 finger", "Pulse", "Pleth"], "bio"),
        **{"Chin EMG": "emg", "Resp oro-nasal": "resp", "Photic": "misc", "Cuff": "misc"},
    }
    units = [b"mmHg" if name == "Cuff" else b"uV" for name in expected]
    signal = microvolts(len(expected), N_TIMES)
    reading = cut(write_edf(tmp_path / "x.edf", signal, names=list(expected), unit=units))
    assert types_of(reading) == expected
    assert "'SpO2'" in said(reading)


def test_text_in_another_encoding(tmp_path):
    events = [(200, "Töne"), (400, "5 €")]
    assert_cut_at(cut(write_edf(tmp_path / "x.edf", annotations=events)), events)
    path = write_edf(tmp_path / "x.edf", annotations=events, names=["Öz", "€"], encoding="cp1252")
    fails(path, "not in UTF-8.*option encoding")
    assert_cut_at(reading := cut(path, encoding="cp1252"), events)
    assert reading.epochs.ch_names == ["Öz", "€"]


def test_biosemis_status_channel(tmp_path):
    status = trigger_line(CODES) | 0xFF00 | 1 << 20
    status[:100] |= 1 << 16  # saving starts
    status[500:650] &= ~(1 << 20)  # CMS goes out of range
    status[810:910] |= 1 << 16  # saving goes on after a pause
    path = write_edf(tmp_path / "x.bdf", np.vstack([SIGNAL, status]), [], names=[*NAMES, "Status"])
    assert_cut_at(cut(path), CODES[:4] + CODES[5:])
    assert set(cut(path, mask=0xFFFF).epochs.event_id) == {"65281", "65282", "65283"}


@pytest.mark.parametrize(("name", "unit"), [("Trigger", b""), ("Marker", b"uV"), ("DC1", b"uV")])
def test_trigger_codes_that_edf_has_scaled(tmp_path, name, unit):
    signal = np.vstack([SIGNAL, trigger_line(CODES)])
    path = write_edf(
        tmp_path / "x.edf", signal, [], names=[*NAMES, name], unit=[b"uV", b"uV", unit], step=0.999
    )
    assert_cut_at(cut(path, source=name if name == "DC1" else None), CODES, 0.999 * SIGNAL)


def test_files_that_are_not_what_they_seem(tmp_path):
    whole = write_edf(tmp_path / "x.edf").read_bytes()
    for size in 100, 500, len(whole) - 1:
        (tmp_path / "x.edf").write_bytes(whole[:size])
        fails(tmp_path / "x.edf", "truncated")
    (tmp_path / "x.edf").write_bytes(whole[:236] + b"-1      " + whole[244:-1])
    assert_cut_at(cut(tmp_path / "x.edf"), STIMULI)
    fails(write_edf(tmp_path / "a.bdf").rename(tmp_path / "a.edf"), "Rename it to end in .bdf")
    fails(write_edf(tmp_path / "b.edf").rename(tmp_path / "b.bdf"), "Rename it to end in .edf")
    fails(write_edf(tmp_path / "c.edf", SIGNAL[:0], names=[]), "no signals")
    unscaled = write_edf(tmp_path / "d.edf", step=0, unit=b"V")
    assert "no range for 'C3', 'C4'" in said(cut(unscaled, unit="mV"))


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
@pytest.mark.parametrize("ecg_rate", [50, 100, 200])
def test_signals_are_mnes_and_triggers_keep_their_codes(tmp_path, kind, ecg_rate):
    signal, path = getattr(edfio, f"{kind}Signal"), tmp_path / f"x.{kind.lower()}"
    signals = [
        signal(SIGNAL[0] + 400, 100, label="C3", physical_dimension="uV"),
        signal(microvolts(20 * ecg_rate), ecg_rate, label="ECG", physical_dimension="uV"),
        signal(trigger_line(CODES)[::2].astype(float), 50, label="Status"),
    ]
    getattr(edfio, kind)(signals).write(path)
    with collecting_flags():
        run = read_file(path, ReadOptions())
    theirs = mne.io.read_raw(path, preload=True, verbose="error").get_data()
    np.testing.assert_allclose(run.read(77, 1234)[:2] * run.scales[:2, None], theirs[:2, 77:1234])
    assert run.events["event"].tolist() == [str(code) for _, code in CODES]
    np.testing.assert_allclose(run.events["onset"], [sample / 100 for sample, _ in CODES])


def test_nihon_kohdens_notes_keep_their_names_and_times(tmp_path):
    notes = [(200, "\x14+2.140000\x14eyes open\x14+2.900000\x14+1")]
    assert_cut_at(
        cut(write_edf(tmp_path / "x.edf", annotations=notes)), [(214, "eyes open"), (290, "+1")]
    )
