import mne
import mne_bids
import numpy as np
import pytest
from file_writers import (
    NAMES,
    SFREQ,
    SIGNAL,
    STIMULI,
    assert_cut_at,
    cut,
    fails,
    make_raw,
    microvolts,
    names_of,
    read,
    said,
    types_of,
    write_brainvision,
    write_edf,
    write_eeglab,
    write_table,
)

from erpfast._mne.trial_table import trial_table
from erpfast._read.bids_layout import find_bids_recordings
from erpfast._read.file import read_file
from erpfast._read.inputs import input_files
from erpfast._read.options import ReadOptions

OWN = [(sample + 7, "Stimulus/S  1") for sample, _ in STIMULI]
ROWS = [f"{sample / SFREQ}|0|{name}" for sample, name in STIMULI]
HEADER = "onset|duration|trial_type"


@pytest.fixture
def path(tmp_path):
    folder = tmp_path / "sub-01" / "ses-a" / "eeg"
    folder.mkdir(parents=True)
    return write_brainvision(folder / "sub-01_ses-a_task-x_run-01_eeg.vhdr", markers=OWN)


def sidecar(path, suffix):
    return path.with_name(f"{path.stem.rpartition('_')[0]}_{suffix}")


def write_events(path, *rows, **options):
    return write_table(sidecar(path, "events.tsv"), *rows, **options)


def test_events_and_their_columns(path):
    write_events(
        path,
        f"{HEADER}|value|rt|word|mixed",
        "5.0|n/a|house|2|n/a|NA|start",
        "2.0|0.5|face|1|0.43|cat|7",
        "8.0|0|face|1|NA|n/a|1.5",
        encoding="utf-8-sig",
    )
    assert_cut_at(reading := cut(path), [(200, "face"), (500, "house"), (800, "face")])
    assert not reading.notes
    table = trial_table(reading.epochs)
    assert table["value"].dtype.kind == "i"
    assert table["value"].tolist() == [1, 2, 1]
    np.testing.assert_array_equal(table["rt"], [0.43, np.nan, np.nan])
    assert table["mixed"].tolist() == [7, "start", 1.5]
    assert table["word"][:2].tolist() == ["cat", "NA"]
    assert np.isnan(table["word"][2])
    assert names_of(cut(path, source="mixed")) == ["7", "start", "1.5"]
    assert_cut_at(cut(path, source="annotations"), OWN)


@pytest.mark.parametrize(
    "rows",
    [
        ["trial_type|value", "a|1", "b|2", "a|3", "a|n/a"],
        ["value", "10", "20", "10", "30"],
        ["trial_type", "a/x", "a/y", "b", "b"],
    ],
)
def test_events_are_named_as_by_mne_bids(path, rows):
    times = ["onset|duration", "2|0", "3|0", "4|0", "5|0"]
    table = write_events(path, *map("|".join, zip(times, rows, strict=True)))
    theirs = mne_bids.events_file_to_annotation_kwargs(table)
    assert names_of(cut(path)) == theirs["description"].tolist()


def test_rows_that_are_no_events(path):
    write_brainvision(path, markers=[(660, "New Segment/")])
    rows = [f"{row}|{len(row[-5:].strip('|'))}" for row in ROWS]
    others = ["2.1|n/a|STATUS|boundary", "3.4|0.3|BAD_blink|9", "n/a|0|face|4", "9|0|n/a|n/a"]
    write_events(path, f"{HEADER}|value", *rows, *others, "18|0|n/a|77.0", "500|0|face|4")
    assert_cut_at(reading := cut(path), [STIMULI[2], *STIMULI[4:], (1800, 77)])
    assert reading.epochs.metadata["value"].dtype.kind in "if"
    assert "2 rows" in said(reading)
    assert "1 events, of 'face', lie in a pause or outside" in said(reading)
    write_events(path, "onset|duration|kind", *ROWS[:2])
    assert "all its rows are called 'event'" in said(cut(path))
    write_events(write_brainvision(path, markers=OWN), HEADER)
    assert_cut_at(reading := cut(path), OWN)
    assert "lists no events" in said(reading)


def test_samples_correct_a_rounded_rate_and_nothing_else(path):
    for rate, shift, used in (100.4, 0, True), (100, 5, False), (100, 1, False):
        rows = [f"{(sample + shift) / rate}|0|{name}|{sample}" for sample, name in STIMULI]
        write_events(path, f"{HEADER}|sample", *rows)
        assert_cut_at(reading := cut(path), [(at + shift, name) for at, name in STIMULI])
        assert ("column sample" in said(reading)) == used


@pytest.mark.parametrize(("digits", "first"), [(0, 0), (1, 0), (1, 1)])
def test_exact_samples_win_over_rounded_onsets(path, digits, first):
    events = [(sample + i % 6, name) for i, (sample, name) in enumerate(STIMULI)]
    rows = [f"{round(at / SFREQ - 1e-9, digits)}|0|{name}|{at + first}" for at, name in events]
    write_events(path, f"{HEADER}|sample", *rows)
    assert_cut_at(reading := cut(path), events)
    assert "are rounded" in said(reading)


def test_the_reference_and_types_come_from_the_sidecars(path):
    write_events(path, f"{HEADER}|value", "2|0|go|1", "4|0|stop|2")
    raw = make_raw(microvolts(3, 2000), names=[*NAMES, "X"]).set_eeg_reference(projection=True)
    raw.save(fif := path.with_suffix(".fif"))
    write_table(sidecar(path, "channels.tsv"), "name|type", "C3|EGG", "X|HEOG")
    reading = cut(fif)
    assert list(types_of(reading).values()) == ["eeg", "eeg", "eog"]
    assert "'EGG' for C3" in said(reading)
    np.testing.assert_allclose(reading.epochs.get_data(NAMES).sum(axis=1), 0, atol=1e-12)
    sidecar(path, "channels.tsv").unlink()
    for text, electrode in ("placed on FCz", "FCz"), ("n/a", None), ("linked ears", None):
        path.with_suffix(".json").write_text(f'{{"EEGReference": "{text}"}}')
        run = read_file(path, ReadOptions(split_types=frozenset({"go"})))
        assert (run.online_reference, list(run.event_id)) == (electrode, ["go/1", "stop"])


def test_tables_that_are_written_wrongly(path):
    for rows, cause in [
        (["onset duration", "2 0"], "no column 'onset'.*separated by tabs"),
        ([HEADER, "2 s|0|a"], "line 2 of .* has the onset '2 s'"),
        ([HEADER, "2|0|a", "3|0|a|b"], "line 3 of .* has values but no name"),
        (["onset|x|x", "2|0|a"], "the column 'x' twice"),
        ([HEADER, "2000|0|a"], "outside its 20 s"),
    ]:
        write_events(path, *rows)
        fails(path, cause)
    write_events(path, HEADER, "2|0|Töne", encoding="cp1252")
    fails(path, "events.tsv is not in UTF-8")
    write_brainvision(path, encoding="cp1252")
    assert names_of(cut(path, encoding="cp1252")) == ["Töne"]


def test_a_table_as_a_spreadsheet_saves_it(path):
    content = 'Onset\tTrial Type\t\r\n"2"\t" To\N{COMBINING DIAERESIS}ne"\t\r\n\t\t\r\n'
    sidecar(path, "events.TSV").write_bytes(content.encode())
    assert_cut_at(cut(path), [(200, "Töne")])


def test_the_nearest_table_applies(path, tmp_path):
    tables = [
        tmp_path / "task-x_events.tsv",
        tmp_path / "sub-01" / "sub-01_task-x_events.tsv",
        path.with_name("sub-01_ses-a_task-x_events.tsv"),
        path.with_name("sub-01_ses-a_task-x_run-1_events.tsv"),
    ]
    for other in tmp_path / "task-y_events.tsv", path.with_name("sub-01_run-02_events.tsv"):
        write_table(other, HEADER, "2|0|other")
    assert_cut_at(cut(path), OWN)
    for level, table in enumerate(tables):
        write_table(table, HEADER, f"2|0|level {level}")
        assert names_of(cut(path)) == [f"level {level}"]
        assert {path, table, path.with_suffix(".eeg")} <= set(input_files(path))


def test_channels_get_types_units_and_bad_marks(path):
    names = ["EEG C3", "EEG C4", "EXG1", "DC", "Pulse"]
    signal = np.vstack([SIGNAL, SIGNAL, SIGNAL[:1]])
    edf = write_edf(path.with_suffix(".edf"), signal, names=names, unit=b"", step=1e-3)
    rows = ["C3|EEG|mV|good", "C4|eeg|mV|BAD", "EXG1|VEOG|mV|n/a", "DC|AUDIO|V|good"]
    write_table(sidecar(path, "channels.tsv"), "name|type|units|status", *rows, "Pulse|n/a|n/a|")
    assert_cut_at(reading := cut(edf), STIMULI, signal[:3])
    assert list(types_of(reading).values()) == ["eeg", "eeg", "eog", "misc", "bio"]
    assert reading.epochs.info["bads"] == ["EEG C4"]
    write_table(sidecar(path, "channels.tsv"), "name|status", "c4|bad", "Cz|bad", "C3|noisy")
    assert (reading := cut(path)).epochs.info["bads"] == ["C4"]
    assert "lists 'Cz', which the recording lacks" in said(reading)
    assert "the status 'noisy'" in said(reading)


def test_onsets_after_a_pause_are_in_real_time(path):
    write_events(path, HEADER, "2|0|a", "15|0|b")
    edf = write_edf(path.with_suffix(".edf"), annotations=[], starts=np.r_[0:10, 13:23])
    assert_cut_at(cut(edf), [(200, "a"), (1200, "b")])


def test_epochs_get_only_the_channels_table(path):
    write_events(path, HEADER, *ROWS)
    write_table(sidecar(path, "channels.tsv"), "name|status", "C4|bad")
    reading = read(write_eeglab(path.with_suffix(".set"), microvolts(3, 2, 20), []))
    assert reading.epochs.info["bads"] == ["C4"]
    assert "events.tsv was not applied" in said(reading)


def test_positions_come_from_electrodes_tsv(path):
    rows = ["name|x|y|z", "C3|-60|0|60", "C4|60|0|60"]
    write_table(path.with_name("sub-01_ses-a_space-CapTrak_electrodes.tsv"), *rows)
    assert "coordsystem.json is missing" in said(cut(path))
    system = path.with_name("sub-01_ses-a_space-CapTrak_coordsystem.json")
    system.write_text('{"EEGCoordinateSystem": "CapTrak", "EEGCoordinateUnits": "mm"}')
    assert_cut_at(reading := cut(path), OWN)
    np.testing.assert_allclose(reading.epochs.info["chs"][1]["loc"][:3], [0.06, 0, 0.06])
    assert system in input_files(path)


def test_a_data_set_that_mne_bids_wrote(tmp_path):
    raw = make_raw(annotations=STIMULI, types=["mag", "eeg"], first_samp=500)
    raw.info["bads"] = [NAMES[1]]
    raw.save(tmp_path / "x_raw.fif")
    target = mne_bids.BIDSPath("01", task="x", datatype="meg", root=tmp_path / "set")
    mne_bids.write_raw_bids(mne.io.read_raw(tmp_path / "x_raw.fif"), target, verbose="error")
    (found,) = find_bids_recordings(tmp_path / "set")
    assert_cut_at(reading := cut(found.path), STIMULI)
    assert "trial_type" in reading.epochs.metadata
    assert (reading.epochs.info["bads"], reading.notes) == (["C4"], ())


def test_finding_recordings(tmp_path):
    wanted = {
        "sub-2/eeg/sub-2_task-a_run-2_eeg.vhdr": ("2", None, "a", "2"),
        "sub-2/eeg/sub-2_task-a_run-10_eeg.EDF": ("2", None, "a", "10"),
        "sub-2/ieeg/sub-2_task-b_ieeg.nwb": ("2", None, "b", None),
        "sub-10/ses-x/meg/sub-10_ses-x_task-a_split-01_meg.fif": ("10", "x", "a", None),
        "sub-10/ses-x/meg/sub-10_ses-x_task-b_meg.ds": ("10", "x", "b", None),
    }
    others = [
        *(f"sub-2/eeg/sub-2_task-a_run-2_eeg.{end}" for end in ("eeg", "vmrk", "json", "set")),
        "sub-2/eeg/._sub-2_task-c_eeg.vhdr",
        "sub-10/ses-x/meg/sub-10_ses-x_task-a_split-02_meg.fif",
        "sub-10/ses-x/meg/sub-10_ses-x_acq-crosstalk_meg.fif",
        "sub-10/ses-x/meg/sub-10_ses-x_acq-calibration_meg.dat",
        "sub-10/ses-x/meg/sub-10_ses-x_task-noise_meg.fif",
        "sub-10/ses-x/meg/sub-10_ses-x_task-a_markers.sqd",
        "sub-emptyroom/ses-1/meg/sub-emptyroom_ses-1_task-x_meg.fif",
        "derivatives/clean/sub-2/eeg/sub-2_task-a_eeg.vhdr",
        "sourcedata/sub-2/eeg/sub-2_task-a_eeg.bdf",
        "sub-3.zip",
    ]
    for name in [*wanted, *others]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    expected = [
        (tmp_path / name, *entities, name.split("/")[-2]) for name, entities in wanted.items()
    ]
    assert find_bids_recordings(tmp_path) == expected
    assert find_bids_recordings(tmp_path / "absent") == []


@pytest.mark.parametrize(
    ("ending", "reader", "inside"),
    [(".ds", "ctf", ["x.meg4"]), ("", "bti", ["c,rfDC", "config"]), (".con", "kit", [])],
)
def test_meg_systems_go_to_mnes_readers(tmp_path, monkeypatch, ending, reader, inside):
    """MNE cannot write these formats, so its readers are stood in for."""
    path = tmp_path / f"sub-01_task-x_meg{ending}"
    files = [write_table(path / name, "data") for name in inside] or [write_table(path, "data")]
    given = []

    def stand_in(first, *others, **options):
        given.append(first)
        return make_raw()

    monkeypatch.setattr(mne.io, f"read_raw_{reader}", stand_in)
    write_table(tmp_path / "sub-01_task-x_events.tsv", HEADER, *ROWS)
    assert_cut_at(cut(path), STIMULI)
    assert given == [files[0] if reader == "bti" else path]
    assert set(files) <= set(input_files(path))
