"""Files that other programs wrote. They are not part of the project."""

import shutil
from collections import Counter

import mne
import numpy as np
import pandas as pd
import pytest
from file_writers import cut, fails, names_of, read, said, types_of

from erpfast._mne.trial_table import trial_table
from erpfast._read.bids_layout import find_bids_recordings
from erpfast._read.file import read_file
from erpfast._read.options import ReadOptions

REAL = {
    "subject04-epo.fif": ({"related": 100, "unrelated": 100}, 32),
    "eeglab_data_epochs_ica.set": ({"square": 80}, 32),
    "small_test_hdf5.set": ({"60": 4, "62": 2}, 68),
    "epoched_v7.mat": ({"1": 12}, 330),
    "bv_segexport_bin.vhdr": (12, 34),
    "S001R04.edf": ({"T0": 15, "T1": 8, "T2": 7}, 64),
    "MB0400FU.EDF": ({"Segment: REC START ALLE EEG": 1, "A1+A2 OFF": 1}, 25),
    "bv_export_bv_txt_txt_vector.vhdr": (12, 34),
    "test_egi.raw": ({"TRSP": 1}, 256),
    "Newtest17-256.bdf": ({"255": 40}, 17),
}


@pytest.mark.parametrize("name", REAL)
def test_whole_and_truncated(shared, tmp_path, name):
    for file in (shared / "files").glob(name.rpartition(".")[0] + ".*"):
        shutil.copyfile(file, tmp_path / f"Zoë {file.name.upper()}")
    path = tmp_path / f"Zoë {name.upper()}"
    counts, n_channels = REAL[name]
    reading = read(path, window=(0, 0.1))
    assert counts in (Counter(names_of(reading)), len(reading.epochs))
    assert len(reading.epochs.ch_names) == n_channels

    largest = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    for share in 0.97, 0.5, 0.02:
        largest.write_bytes(largest.read_bytes()[: int(share * largest.stat().st_size)])
        fails(path, "is truncated")


def test_eeglabs_tutorial_is_as_mne_reads_it(shared):
    path = shared / "files" / "eeglab_data_epochs_ica.set"
    ours, theirs = read(path).epochs, mne.read_epochs_eeglab(path, verbose="error")
    np.testing.assert_array_equal(ours.get_data(), theirs.get_data())
    np.testing.assert_array_equal(ours.times, theirs.times)
    assert ours.get_channel_types() == theirs.get_channel_types()
    for own, other in zip(ours.info["chs"], theirs.info["chs"], strict=True):
        np.testing.assert_allclose(own["loc"][:3], other["loc"][:3])
    np.testing.assert_allclose(trial_table(ours)["rt"][:3], [1.08234, 0.38703, 0.44503], atol=1e-5)


def test_egis_folders_and_both_kinds_of_cnt(shared, tmp_path, capsys):
    run = read_file(shared / "files" / "oddball.mff", ReadOptions())
    assert Counter(run.events["event"]) == {"stnd": 6, "targ": 6}
    assert (run.online_reference, capsys.readouterr().out) == ("Vertex Reference", "")
    assert Counter(names_of(cut(shared / "files" / "scan41_short.cnt"))) == {"7": 3, "109": 1}
    pytest.importorskip("antio")
    path = shared / "files" / "test-user-annotation.cnt"
    assert cut(path).epochs.events[:, 0].tolist() == [891, 2640]
    (tmp_path / "x.cnt").write_bytes(path.read_bytes()[:-99])
    fails(tmp_path / "x.cnt", "truncated")


def test_ctfs_reference_sensors_are_not_head_sensors(shared):
    types = types_of(read(shared / "files" / "epoched_v7.mat"))
    assert Counter(types.values()) == {"mag": 271, "ref_meg": 24, "misc": 35}
    assert {name[0] for name, kind in types.items() if kind == "mag"} == {"M"}


def test_epochs_that_all_span_segments_are_told_of(shared):
    assert "spans a break" in said(cut(shared / "files" / "bv_segexport_bin.vhdr"))


def test_a_bids_study_has_the_events_of_its_tables(shared):
    recordings = find_bids_recordings(shared / "studies" / "children")
    assert len(recordings) == 11
    for path, *_ in recordings:
        rows = pd.read_csv(str(path).replace("eeg.vhdr", "events.tsv"), sep="\t")
        epochs = read(path, window=(0, 0.02)).epochs
        assert epochs.events[:, 0].tolist() == rows["sample"].tolist()
        assert trial_table(epochs)["event"].tolist() == rows["trial_type"].tolist()
        assert trial_table(epochs)["value"].tolist() == rows["value"].tolist()
