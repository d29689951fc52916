"""The rules that all continuous formats share: sources of events, markers, cutting, filtering."""

import mne
import numpy as np
import pytest
from file_writers import (
    N_TIMES,
    SIGNAL,
    STIMULI,
    WINDOW,
    assert_cut_at,
    cut,
    fails,
    make_raw,
    microvolts,
    names_of,
    read,
    said,
    trigger_line,
    write_fif,
)

from erpfast._core.flags import collecting_flags
from erpfast._mne.trial_table import trial_table
from erpfast._read.file import read_file
from erpfast._read.options import ReadOptions

CODES = [(sample, 1 + i % 3) for i, (sample, _) in enumerate(STIMULI)]
LINE = trigger_line(CODES)


@pytest.mark.parametrize("first_samp", [0, 77])
def test_filtering_and_cutting_are_mnes(tmp_path, first_samp):
    blink = [(340, "BAD_blink", 30)]
    raw = make_raw(annotations=blink, first_samp=first_samp, STI=LINE)
    path = write_fif(tmp_path, annotations=blink, first_samp=first_samp, STI=LINE)
    ours = read(path, window=WINDOW, band=(1, 20))
    theirs = mne.Epochs(raw.filter(1, 20), mne.find_events(raw), None, *WINDOW, preload=True)
    np.testing.assert_allclose(ours.epochs.get_data(), theirs.get_data(), atol=1e-15)
    assert ours.epochs.events.tolist() == theirs.events.tolist()
    assert ours.epochs.event_id == {"1": 1, "2": 2, "3": 3}
    assert (ours.epochs.info["highpass"], ours.epochs.baseline) == (1, (-0.1, 0))
    assert ours.epochs.annotations.onset == pytest.approx(theirs.annotations.onset)


def test_options_that_do_not_fit_the_recording(tmp_path):
    path = write_fif(tmp_path, annotations=STIMULI)
    fails(path, "--epoch START STOP", window=None)
    fails(path, "Times are in seconds", window=(-100, 400))
    fails(path, "half its sampling rate", band=(1, 50))
    fails(path, "too low to filter", band=(1e-9, 20))
    fails(path, "none of its 10 events is left", window=(-19, -18))
    fails(path, "one of 'annotations', 'triggers'.*got 'STI'", source="STI")
    fails(path, "no events in 'triggers'", source="triggers")
    fails(path, "names 'cat', but its events are 'face', 'house'", events=["cat"])
    assert "may distort" in said(cut(path, band=(0.1, None)))
    fails(write_fif(tmp_path), "no annotations and no events")


def test_the_source_of_events(tmp_path):
    path = write_fif(tmp_path, annotations=[(100, "start"), (900, "pause")], STI=LINE)
    assert_cut_at(reading := cut(path), CODES)
    assert "at 2 times and 10 triggers, and was cut at the triggers" in said(reading)
    assert_cut_at(cut(path, source="annotations"), [(100, "start"), (900, "pause")])

    lagging = [(sample + 3, name) for sample, name in STIMULI]
    path = write_fif(tmp_path, annotations=lagging, STI=LINE)
    assert_cut_at(reading := cut(path), lagging)
    assert not reading.notes
    assert_cut_at(cut(path, source="triggers"), CODES)
    assert_cut_at(cut(path, mask=2), [(sample, 2) for sample, code in CODES if code & 2])


def test_analogue_trigger_channels(tmp_path, rng):
    noise = rng.integers(1, 50, N_TIMES)
    assert_cut_at(cut(write_fif(tmp_path, annotations=STIMULI, STI=noise)), STIMULI)
    fails(write_fif(tmp_path, STI=rng.normal(size=N_TIMES)), "'STI' hold an analogue signal")
    volts = 4.6 * (LINE > 0) + rng.normal(0, 0.2, N_TIMES)
    assert_cut_at(cut(write_fif(tmp_path, STI=volts)), [(sample, 5) for sample, _ in CODES])


def test_several_trigger_channels(tmp_path):
    bits = {"STI001": 5 * (LINE & 1), "STI002": 5 * (LINE >> 1), "STI003": 0 * LINE}
    assert_cut_at(reading := cut(write_fif(tmp_path, **bits)), CODES)
    assert "'STI001' as 1, 'STI002' as 2" in said(reading)
    assert_cut_at(cut(write_fif(tmp_path, STI101=0 * LINE, **bits)), CODES)
    tens = [(sample, 10 * code) for sample, code in CODES]
    assert_cut_at(cut(write_fif(tmp_path, STI101=10 * LINE, **bits)), tens)
    assert_cut_at(cut(write_fif(tmp_path, total=10 * LINE, **bits)), tens)

    path = write_fif(tmp_path, port=LINE, copy=LINE, box=trigger_line([(260, 1), (420, 8)]))
    names = names_of(cut(path))
    assert names[:4] == ["port/1", "box/1", "port/2", "box/8"]
    assert len(names) == 12
    assert_cut_at(cut(path, source="box"), [(260, 1), (420, 8)])


@pytest.mark.parametrize(
    "name",
    ["boundary", "-99", "-99.0", "EDGE", "BAD boundary", "New Segment/", "DC Correction/"],
)
def test_a_break_takes_the_epoch_that_spans_it(tmp_path, name):
    marks = [(190, name), (351, name), (531, name)]  # only the second is inside a window
    reading = cut(write_fif(tmp_path, annotations=STIMULI + marks))
    assert_cut_at(reading, STIMULI[:1] + STIMULI[2:])
    assert "events were left out: 1 have a break" in said(reading)


def test_a_bad_stretch_takes_the_epochs_that_it_touches(tmp_path):
    marks = [
        (150, "BAD_a", 40),
        (380, "bad b", 200),
        (400, "BAD_c", 5),
        (681, "BAD", 9),
        (800, "BAD"),
    ]
    reading = cut(write_fif(tmp_path, annotations=STIMULI + marks))
    assert_cut_at(reading, [STIMULI[0], STIMULI[3], *STIMULI[5:]])
    assert [bool(reasons) for reasons in reading.epochs.drop_log[:5]] == [0, 1, 1, 0, 1]


@pytest.mark.parametrize("name", ["edge", "boundary tone", "badminton", "bad_word", "Time 05"])
def test_conditions_that_only_start_as_markers_do_are_kept(tmp_path, name):
    events = [(sample, name if old == "house" else old) for sample, old in STIMULI]
    assert_cut_at(cut(write_fif(tmp_path, annotations=events)), events)


@pytest.mark.parametrize(("name", "length"), [("BAD trial", 0), ("bad_word", 20), ("boundary", 0)])
def test_conditions_named_as_markers_are_told_of_and_can_be_kept(tmp_path, name, length):
    events = [(sample, name if old == "house" else old) for sample, old in STIMULI]
    path = write_fif(tmp_path, annotations=[(*event, length) for event in events])
    assert_cut_at(reading := cut(path), events[::2])
    assert f"{name!r} were taken as marks" in said(reading)
    assert_cut_at(cut(path, events=["face", name]), events)


def test_a_bad_instant_on_a_stimulus_marks_that_stimulus(tmp_path):
    assert_cut_at(cut(write_fif(tmp_path, annotations=[*STIMULI, (200, "bad")])), STIMULI[1:])


@pytest.mark.parametrize("marked", [STIMULI[:1], STIMULI], ids=["rare", "common"])
def test_two_events_on_one_sample_each_give_their_trial(tmp_path, marked):
    blocks = [(sample, "block") for sample, _ in marked]
    path = write_fif(tmp_path, annotations=blocks + STIMULI)
    assert_cut_at(reading := cut(path), sorted(blocks + STIMULI))
    table = reading.epochs.metadata
    assert set(table["next_event"]) == {"face", "house", ""}
    assert_cut_at(cut(path, events=["face", "house"]), STIMULI)
    assert_cut_at(cut(path, events=["block"]), blocks)


def test_neighbours_are_among_all_events(tmp_path):
    marks = [(5, "start"), (200, "face"), (245, "press"), (500, "house"), (700, "face")]
    path = write_fif(tmp_path, annotations=[*marks, (600, "BAD boundary")])
    table = trial_table(cut(path, events=["face", "house"]).epochs)
    assert table["event"].tolist() == ["face", "house", "face"]
    assert table["previous_event"].tolist() == ["start", "press", "house"]
    assert table["next_event"].tolist() == ["press", "face", ""]
    np.testing.assert_allclose(table["next_delay"], [0.45, np.nan, np.nan])
    np.testing.assert_allclose(table["previous_delay"], [1.95, 2.55, np.nan])
    np.testing.assert_allclose(table["house"], [3, np.nan, np.nan])
    np.testing.assert_allclose(table["onset"], [2, 5, 7])
    assert table["trial"].tolist() == [1, 2, 3]


def test_a_delay_moves_events_to_their_stimuli(tmp_path):
    marks = [(200, "word/a"), (202, "press/left"), (500, "word/b"), (560, "press/right")]
    path = write_fif(tmp_path, annotations=[*marks, (500, "word/b")])
    with collecting_flags() as flags:
        assert read_file(path, ReadOptions(delay=0.03)).samples.tolist() == [203, 205, 503, 563]
        run = read_file(path, ReadOptions(delay={"word/b": 0.1, "word": 0.05, "wrd": 1}))
    assert run.samples.tolist() == [202, 205, 510, 560]
    np.testing.assert_allclose(run.events["press"], [3.58, 3.55, 0.5, np.nan])
    assert [flag.code for flag in flags] == ["events marked twice", "absent event"]


def test_the_band_reaches_eye_and_heart_channels(tmp_path):
    signal = np.tile(SIGNAL[0], (4, 1))
    kinds = ["eeg", "eog", "ecg", "misc"]
    path = write_fif(tmp_path, signal, STIMULI, names=list("abcd"), types=kinds)
    filtered, plain = (cut(path, band=band).epochs.get_data() for band in [(None, 10), None])
    np.testing.assert_array_equal(filtered[:, 1:3], filtered[:, [0, 0]])
    np.testing.assert_array_equal(filtered[:, 3], plain[:, 3])
    assert filtered[:, 0].std() < 0.6 * plain[:, 0].std()


@pytest.mark.parametrize("date", [None, 1e9])
@pytest.mark.parametrize(
    ("filling", "marks"),
    [
        (900, [(1100, "boundary", 200)]),
        (np.nan, [(1000, "BAD_NAN", 100), (1050, "boundary"), (1100, "boundary")]),
        (450, [(1000, "BAD_dropout", 100)]),
        (microvolts(100) * 1e3, [(1000, "BAD_loose", 100)]),
    ],
    ids=["break", "nan", "flat", "vast"],
)
def test_a_break_or_a_marked_gap_does_not_ring_through_the_filter(tmp_path, filling, marks, date):
    signal = SIGNAL + np.where(np.arange(N_TIMES) < 1100, 900, 0)
    signal[:, 1000:1100] = filling
    raw = make_raw(signal, STIMULI + marks, first_samp=50).set_meas_date(date)
    raw.save(tmp_path / "x_raw.fif", fmt="double")
    epochs = cut(tmp_path / "x_raw.fif", band=(0.5, 30)).epochs
    assert len(epochs) == 9
    assert np.abs(epochs.get_data()).max() < 1e-4


def test_unmarked_nan_costs_only_its_own_epochs_and_channels(tmp_path):
    names = ["C3", "C4", "dead"]
    signal = np.vstack([SIGNAL, np.full(N_TIMES, np.nan)])
    whole = cut(write_fif(tmp_path, signal, STIMULI, names), band=(1, 30))
    signal[0, 355:358] = np.nan
    reading = cut(write_fif(tmp_path, signal, STIMULI, names), band=(1, 30))
    assert reading.epochs.info["bads"] == ["dead"]
    assert "1 have NaN" in said(reading)
    expected = np.delete(whole.epochs.get_data(), 1, axis=0)
    np.testing.assert_allclose(reading.epochs.get_data(), expected, atol=1e-7)
