import mne
import numpy as np
import pytest
from file_writers import (
    SFREQ,
    SIGNAL,
    STIMULI,
    assert_cut_at,
    cut,
    fails,
    microvolts,
    names_of,
    read,
    said,
    structs,
    types_of,
    write_eeglab,
)
from helpers import make_epochs
from scipy.io import savemat

from erpfast._mne.trial_table import trial_table
from erpfast._read.inputs import input_files

TRIALS = microvolts(4, 2, 50)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "x.set"


def event(trial, seconds, name, **fields):
    latency = 50 * trial + (seconds + 0.2) * SFREQ + 1
    return {"type": name, "latency": latency, "epoch": trial + 1.0} | fields


def write_epochs(path, events=None, trials=TRIALS, **fields):
    events = [event(i, 0, "tone") for i in range(4)] if events is None else events
    return write_eeglab(path, trials, events, **{"xmin": -0.2} | fields)


def assert_holds(reading, trials):
    np.testing.assert_allclose(reading.epochs.get_data() * 1e6, trials)


@pytest.mark.parametrize("fdt", [False, True])
def test_an_epoch_belongs_to_its_time_locking_event(path, fdt):
    events = [
        *(event(0, -0.1, "cue"), event(0, 0, 60.0, side="left"), event(0, 0.25, "rt")),
        *(event(1, 0.004, 62.0, side="right"), event(1, 0.104, 60.0), event(1, 0.204, "rt")),
        event(2, 0, "60", side="left"),
        event(3, 0.1, "rt"),
    ]
    reading = read(write_epochs(path, events, fdt=fdt))
    assert_holds(reading, TRIALS)
    assert reading.epochs.times[0] == -0.2
    assert "1 epochs have no event at time 0" in said(reading)
    table = trial_table(reading.epochs)
    assert table["event"].tolist() == ["60", "62", "60", "unknown"]
    assert table["previous_event"].tolist() == ["cue", "", "", ""]
    assert table["next_event"].tolist() == ["rt", "60", "", "rt"]
    assert table["side"][:3].tolist() == ["left", "right", "left"]
    np.testing.assert_allclose(table["next_delay"], [0.25, 0.1, np.nan, 0.1])
    np.testing.assert_allclose(table["rt"], [0.25, 0.2, np.nan, 0.1])


def test_several_events_at_time_0(path):
    names = ["face", "house"] * 2
    events = [event(i, 0, name) for i in range(4) for name in ("trial", names[i])]
    assert names_of(reading := read(write_epochs(path, events))) == names
    assert "not named after 'trial'" in said(reading)
    assert names_of(read(path, events=["trial"])) == ["trial"] * 4
    assert_holds(read(path, events=["house"]), TRIALS[1::2])


def test_epochs_with_no_events_or_one_channel_or_a_start_off_the_grid(path):
    reading = read(write_epochs(path, [], TRIALS[:, :1], xmin=-0.205))
    assert_holds(reading, TRIALS[:, :1])
    assert names_of(reading) == ["unknown"] * 4
    np.testing.assert_allclose(reading.epochs.times, np.arange(50) / SFREQ - 0.205)
    assert read(write_epochs(path, srate=[])).epochs.info["sfreq"] == pytest.approx(SFREQ)


@pytest.mark.parametrize("field", ["rejmanual", "rejjp", "icarejkurt", "rejglobal"])
def test_marks_of_rejection(path, field):
    reading = read(write_epochs(path, reject={field: [0, 1, 0, 0], "rejthresh": [0, 1, 1, 0]}))
    assert_holds(reading, TRIALS[[0, 3]])
    assert "2 of 4 epochs were left out: 2 were marked as rejected" in said(reading)
    assert_holds(read(write_epochs(path, reject={field: [1, 0, 0, 0]})), TRIALS[1:])
    assert_holds(reading := read(write_epochs(path, reject={field: [1, 0, 0]})), TRIALS)
    assert "were ignored" in said(reading)
    assert_holds(read(write_epochs(path, reject={field: [0, 1]})), TRIALS[[0, 2, 3]])
    fails(write_epochs(path, reject={field: [1] * 4}), "none of its 4 epochs is left")


@pytest.mark.parametrize(
    ("own", "other"),
    [
        ({"flag": 2.0}, None),
        ({"enable": 0.0}, None),
        ({}, {"type": "press", "enable": -1.0}),
        ({}, {"type": "boundary"}),
        ({}, {"type": -99.0}),
    ],
)
def test_erplabs_bins_and_marks(path, own, other):
    plain = {"flag": 256.0, "enable": 1.0}
    events = [
        event(0, 0, "B1,3(11)", bini=[1.0, 3.0], **plain),
        event(1, 0, "B2(21)", bini=2.0, **plain | own),
        event(2, 0, 21.0, bini=[2.0, 4.0], **plain),
        event(3, 0, "start", bini=-1.0, **plain),
        event(3, 0, "B1(12)", bini=1.0, **plain),
    ]
    if other:
        events.append(event(1, 0.1, "") | other)
    reading = read(write_epochs(path, events))
    assert list(reading.epochs.event_id) == ["B1,3(11)", "B2,4(21)", "B1(12)"]
    assert_holds(reading, TRIALS[[0, 2, 3]])


def test_erplabs_flags_in_the_list_of_epochs(path):
    flags = [[0, 0], [0, 4], [4, 0], [0, 256]]
    rows = [{"eventbini": [-1, 1], "eventlatency": [-100, 0], "eventflag": own} for own in flags]
    assert_holds(read(write_epochs(path, epoch=structs(rows))), TRIALS[[0, 2, 3]])


@pytest.mark.parametrize("boundary", ["boundary", -99.0])
@pytest.mark.parametrize("fdt", [False, True])
def test_a_continuous_data_set(path, boundary, fdt):
    codes = [(sample, len(name)) for sample, name in STIMULI]
    events = [{"type": float(code), "latency": at + 1.0, "load": at} for at, code in codes]
    # A boundary's duration is that of the data that were taken out.
    events += [{"type": boundary, "latency": at, "duration": 900.0} for at in (0.5, 190.5, 380.5)]
    reading = cut(write_eeglab(path, SIGNAL, events, fdt=fdt))
    assert_cut_at(reading, codes[:1] + codes[2:])
    assert reading.epochs.metadata["load"].tolist() == reading.epochs.events[:, 0].tolist()
    assert_cut_at(cut(write_eeglab(path, SIGNAL, events[:1], fdt=fdt)), codes[:1])


def test_channels_have_mnes_positions_and_their_types(path):
    chanlocs = [
        {"labels": "C3", "X": 10.0, "Y": 60.0, "Z": 60.0, "type": "EEG"},
        {"labels": "M1"},
        {"labels": "left eye", "type": "EOG"},
        {"labels": "ECG", "type": "EEG"},
    ]
    events = [{"type": name, "latency": at + 1.0} for at, name in STIMULI]
    reading = cut(write_eeglab(path, SIGNAL[[0, 1, 0, 1]], events, chanlocs=chanlocs))
    assert types_of(reading) == {"C3": "eeg", "M1": "eeg", "left eye": "eog", "ECG": "ecg"}
    for ours, theirs in zip(
        reading.epochs.info["chs"], mne.io.read_raw(path, verbose="error").info["chs"], strict=True
    ):
        np.testing.assert_allclose(ours["loc"][:3], theirs["loc"][:3])


def test_epochs_that_mne_exported(path, rng):
    pytest.importorskip("eeglabio")
    epochs = make_epochs(rng)
    epochs.export(path)
    reading = read(path)
    np.testing.assert_allclose(reading.epochs.get_data(), epochs.get_data(), rtol=1e-6)
    assert names_of(reading) == trial_table(epochs)["event"].tolist()


def test_data_files_that_were_renamed_or_lost(path, tmp_path):
    write_epochs(path, fdt=True).rename(tmp_path / "Y.SET")
    assert_holds(read(tmp_path / "Y.SET"), TRIALS)
    assert tmp_path / "x.fdt" in input_files(tmp_path / "Y.SET")
    (tmp_path / "x.fdt").rename(tmp_path / "Y.FDT")
    write_epochs(path, trials=-TRIALS, fdt=True)
    assert_holds(read(tmp_path / "Y.SET"), TRIALS)
    assert input_files(tmp_path / "Y.SET") == [tmp_path / "Y.SET", tmp_path / "Y.FDT"]
    for size, cause in (1599, "truncated"), (2000, "another data set"):
        (tmp_path / "x.fdt").write_bytes(bytes(size))
        fails(path, cause)
    (tmp_path / "x.fdt").unlink()
    fails(path, "x.fdt, is missing", FileNotFoundError)


def test_files_of_other_kinds(path):
    fails(write_eeglab(path, TRIALS[0], [], xmin=-0.2), "holds averages")
    fails(write_epochs(path, pnts=2.0, nbchan=50.0), "eeg_checkset")
    fails(write_epochs(path, pnts=1e12), "over the limit")
    fails(write_epochs(path).rename(path.with_suffix(".mat")), "Rename it to end in .set")
    savemat(path, {"ALLEEG": 1}, appendmat=False)
    fails(path, "several data sets")
