import gzip
import struct

import mne
import numpy as np
import pytest
from file_writers import (
    SIGNAL,
    STIMULI,
    assert_cut_at,
    cut,
    fails,
    make_raw,
    names_of,
    read,
    said,
)
from helpers import make_epochs

from erpfast._read.file import read_file
from erpfast._read.inputs import first_parts, input_files
from erpfast._read.options import ReadOptions

FIFF = mne.io.constants.FIFF


@pytest.mark.parametrize("name", ["x-epo.fif", "X.FIF", "x-epo.fif.gz", "x.fif.gz", "X.FIF.GZ"])
def test_epochs_and_recordings_under_any_name(tmp_path, rng, name):
    def save_as(data, proper_name):
        data.save(tmp_path / proper_name, fmt="double")
        content = (tmp_path / proper_name).read_bytes()
        (tmp_path / name).write_bytes(gzip.compress(content) if "z" in name.lower() else content)
        return tmp_path / name

    epochs = make_epochs(rng, n_trials=6)
    reading = read(save_as(epochs, "a-epo.fif"), band=(1, 30))
    np.testing.assert_array_equal(reading.epochs.get_data(), epochs.get_data())
    assert reading.notes == ("it holds epochs already, so the window and band were not applied.",)
    first = names_of(reading)[0]
    assert set(names_of(read(tmp_path / name, events=[first]))) == {first}
    assert_cut_at(cut(save_as(make_raw(annotations=STIMULI), "a_raw.fif")), STIMULI)


@pytest.mark.parametrize("name", ["x_raw.fif", "x-epo.fif", "x-epo.fif.gz"])
def test_a_file_cut_anywhere_is_called_truncated(tmp_path, rng, name):
    path = tmp_path / name
    (make_raw(annotations=STIMULI) if "raw" in name else make_epochs(rng, n_trials=6)).save(path)
    whole = path.read_bytes()
    for size in np.linspace(3, len(whole) - 40, 60).astype(int):
        path.write_bytes(whole[:size])
        fails(path, "it is truncated")


def test_epochs_stay_on_disk_until_they_are_loaded_and_take_a_delay(tmp_path, rng):
    epochs = make_epochs(rng, n_trials=6).apply_baseline((None, 0))
    epochs.copy().apply_function(lambda x: 1e6 * x).save(tmp_path / "x-epo.fif", fmt="double")
    fails(tmp_path / "x-epo.fif", "no EEG does.*'uV'")
    run = read_file(tmp_path / "x-epo.fif", ReadOptions(unit="uV"))
    assert not run.epochs.preload
    np.testing.assert_allclose(run.load().get_data(), epochs.get_data(), atol=1e-15)
    delay = 3 / epochs.info["sfreq"]
    shifted = read_file(tmp_path / "x-epo.fif", ReadOptions(unit="uV", delay=delay)).load()
    np.testing.assert_allclose(shifted.times, epochs.times - delay, atol=1e-12)
    assert shifted.baseline[1] == pytest.approx(-delay)


def test_files_of_other_kinds(tmp_path, rng):
    epochs = make_epochs(rng, n_trials=6)
    epochs.average().save(tmp_path / "x-ave.fif")
    fails(tmp_path / "x-ave.fif", "holds averages")
    mne.write_events(tmp_path / "x-eve.fif", epochs.events)
    fails(tmp_path / "x-eve.fif", "holds MNE's events data")


def test_active_shielding_is_read_and_named(tmp_path):
    raw = make_raw(annotations=STIMULI)
    with raw.info._unlock():
        raw.info["maxshield"] = True
    raw.save(tmp_path / "x_raw.fif")
    assert_cut_at(reading := cut(tmp_path / "x_raw.fif"), STIMULI)
    assert "MaxFilter" in said(reading)


def split(path, **options):
    raw = make_raw(annotations=STIMULI)
    parts = raw.save(path, fmt="double", split_size=2**20 + 14000, **options)
    assert len(parts) > 2
    return parts


@pytest.mark.parametrize(
    ("name", "naming"),
    [("x_raw.fif", "neuromag"), ("x_raw.fif", "numbers"), ("sub-1_meg.fif", "bids")],
)
def test_a_split_recording_is_one(tmp_path, name, naming):
    parts = split(tmp_path / name, split_naming=naming.replace("numbers", "neuromag"))
    for part in parts if naming == "numbers" else ():  # MEGIN's systems store no names
        named = struct.pack(">ii", FIFF.FIFF_REF_FILE_NAME, FIFF.FIFFT_STRING)
        ignored = struct.pack(">ii", FIFF.FIFF_NOP, FIFF.FIFFT_STRING)
        part.write_bytes(part.read_bytes().replace(named, ignored))
    assert_cut_at(cut(parts[0]), STIMULI)
    assert input_files(parts[0]) == parts
    assert first_parts(parts[::-1]) == first_parts([parts[0], parts[-1]]) == parts[:1]
    assert first_parts(parts[1:]) == parts[1:2]
    assert "later part" in said(cut(parts[1]))

    parts[-1].write_bytes(parts[-1].read_bytes()[:-500])
    fails(parts[0], f"its part {parts[-1].name} is truncated")
    parts[1].unlink()
    fails(parts[0], f"next part, {parts[1].name}, is missing", FileNotFoundError)


def test_names_alone_do_not_make_parts(tmp_path):
    make_raw(SIGNAL).save(tmp_path / "p_raw.fif")
    (tmp_path / "p_raw-1.fif").write_bytes((tmp_path / "p_raw.fif").read_bytes())
    assert len(first_parts(tmp_path.iterdir())) == 2


def test_parts_in_a_circle(tmp_path):
    first, second, *_ = split(tmp_path / "x_raw.fif")
    second.write_bytes(first.read_bytes())
    fails(first, "run in a circle")
    assert first_parts([first, second]) == [first]
    assert first_parts([second]) == [second]
