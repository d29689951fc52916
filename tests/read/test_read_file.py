"""What holds for every format: odd paths, options, warnings and threads."""

import logging
import os
import warnings
from pathlib import Path

import mne
import numpy as np
import pytest
from file_writers import STIMULI, WINDOW, assert_cut_at, cut, fails, write_brainvision, write_fif

import erpfast
from erpfast._read.formats import FORMATS
from erpfast._read.inputs import first_parts, input_files
from erpfast._read.options import ReadOptions


@pytest.mark.skipif(os.name != "posix", reason="needs pipes and links")
@pytest.mark.parametrize(
    "ending",
    sorted({f.endings[0] for f in FORMATS if f.module != "vendors"} | {".cnt", ".gdf", ".raw"}),
)
def test_odd_paths(tmp_path, ending):
    def at(stem):
        return tmp_path / f"{stem}{ending}"

    os.mkfifo(at("pipe"))
    at("loop").symlink_to(at("loop"))
    at("link").symlink_to(at("absent"))
    at("folder").mkdir()
    causes = {
        at("pipe"): "a pipe",
        at("loop"): "cannot be opened",
        at("link"): "a link to a file that is missing",
        at("folder"): "is a folder",
        at("absent"): "no such file",
        at("x" * 5000): "cannot be opened",
        at("nul\0"): "cannot be opened",
        Path(f"~no-such-user/x{ending}"): "no such file",
    }
    for path, cause in causes.items():
        fails(path, cause, FileNotFoundError)
        assert input_files(path) in ([], [path])
    assert first_parts(causes) == list(causes)

    at("empty").touch()
    fails(at("empty"), "is empty")
    at("noise").write_bytes(b"#" + np.random.default_rng(0).bytes(3000))
    fails(at("noise"), "damaged|not in UTF-8")


@pytest.mark.skipif(os.name != "posix", reason="needs pipes")
def test_a_companion_that_is_a_pipe(tmp_path):
    path = write_brainvision(tmp_path / "sub-1_eeg.vhdr")
    for name in "sub-1_events.tsv", "sub-1_eeg.vmrk", "sub-1_eeg.eeg":
        (tmp_path / name).unlink(missing_ok=True)
        os.mkfifo(tmp_path / name)
        fails(path, f"{name} is a pipe", FileNotFoundError)
        assert tmp_path / name in input_files(path)


def test_no_permission_and_unknown_formats(tmp_path, monkeypatch):
    path = write_brainvision(tmp_path / "x.vhdr")
    fails(path.with_suffix(".eeg"), "Give the .vhdr file")
    fails(path.with_suffix(".vmrk").rename(tmp_path / "x.xyz"), "unknown format")

    def deny(*arguments):  # permissions do not bind root, who may be running this
        raise PermissionError

    monkeypatch.setattr(Path, "open", deny)
    fails(path, "permission to read it was denied", PermissionError)


@pytest.mark.parametrize(
    "option",
    [
        {"window": (1, 0)},
        {"events": []},
        {"source": 3},
        {"mask": 0},
        {"unit": "T"},
        {"encoding": "x"},
    ],
    ids=lambda option: next(iter(option)),
)
def test_wrong_options_are_named(option):
    with pytest.raises(ValueError, match=f"^{next(iter(option))} must"):
        erpfast.read_epochs("x.fif", **option)


def test_equal_options_are_equal():
    written = ReadOptions(window=[0, 1], events=[60.0, "a"])
    assert {written} == {ReadOptions(window=(0.0, 1.0), events=("60", "a"))}


def test_read_epochs_warns_of_each_note(tmp_path):
    path = write_fif(tmp_path, annotations=[(1, "early"), *STIMULI])
    with pytest.warns(RuntimeWarning) as caught:
        epochs = erpfast.read_epochs(path, window=WINDOW)
    assert [str(each.message) for each in caught] == [f"{path}: {cut(path).notes[0]}"]
    assert caught[0].filename == __file__
    np.testing.assert_allclose(epochs.get_data()[..., :11].mean(axis=2), 0, atol=1e-18)


def test_a_reading_says_nothing_at_any_log_level(tmp_path, capsys):
    path = write_fif(tmp_path, annotations=STIMULI).rename(tmp_path / "misnamed.fif")
    capsys.readouterr()
    with mne.use_log_level("info"), warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_cut_at(cut(path), STIMULI)
        assert logging.getLogger("mne").level == logging.INFO
    assert not caught
    assert capsys.readouterr() == ("", "")
