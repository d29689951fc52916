import gzip
import io
import shutil
import zipfile

import mne
import numpy as np
import pytest
from helpers import assert_close, make_epochs
from scipy.io import savemat

from erpfast import average, read_epochs

WINDOW = (-0.1, 0.4)
REAL = {
    "subject04-epo.fif": (None, (200, 32, 60)),
    "eeglab_data_epochs_ica.set": (None, (80, 32, 384)),
    "small_test_hdf5.set": (None, (6, 68, 153)),
    "epoched_v7.mat": (None, (12, 330, 24)),
    "bv_segexport_bin.vhdr": ((0, 0.4), (12, 34, 206)),
    "S001R04.edf": ((0, 0.4), (30, 64, 65)),
    "Newtest17-256.bdf": ((-0.1, 0.1), (40, 17, 53)),
}


def fails(path, cause, **options):
    with pytest.raises((ValueError, FileNotFoundError), match=cause) as caught:
        read_epochs(path, **options)
    assert str(caught.value).startswith(f"{path}: ")
    assert "\n" not in str(caught.value)


def copy_of(shared, name, folder, rename=str):
    folder.mkdir(exist_ok=True)
    for file in (shared / "files").glob(name.rpartition(".")[0] + ".*"):
        shutil.copyfile(file, folder / rename(file.name))
    return folder / rename(name)


@pytest.mark.parametrize("name", REAL)
@pytest.mark.parametrize(
    "rename", [str, str.upper, "Zoë é {}".format], ids=["same", "upper", "accents"]
)
def test_real_files_under_any_name(shared, tmp_path, name, rename):
    window, shape = REAL[name]
    epochs = read_epochs(copy_of(shared, name, tmp_path / "données 1", rename), window=window)
    assert epochs.get_data().shape == shape
    assert_close(epochs.get_data(), read_epochs(shared / "files" / name, window=window).get_data())


@pytest.mark.parametrize("name", REAL)
@pytest.mark.parametrize("share", [0.01, 0.5, 0.97])
def test_real_files_truncated(shared, tmp_path, name, share):
    path = copy_of(shared, name, tmp_path)
    largest = max(tmp_path.iterdir(), key=lambda file: file.stat().st_size)
    largest.write_bytes(largest.read_bytes()[: int(share * largest.stat().st_size)])
    fails(path, "truncated", window=REAL[name][0])


def test_missing_companions(shared, tmp_path):
    for name, companion in [
        ("eeglab_data_epochs_ica.set", ".fdt"),
        ("bv_segexport_bin.vhdr", ".dat"),
    ]:
        path = copy_of(shared, name, tmp_path)
        path.with_suffix(companion).unlink()
        fails(path, f"{companion}, is missing")


def test_epochs_across_segments_are_dropped_or_warned_of(shared):
    path = shared / "files" / "bv_segexport_bin.vhdr"
    assert all(name.startswith("Stimulus/") for name in read_epochs(path, window=(0, 0.4)).event_id)
    with pytest.warns(RuntimeWarning) as caught:
        read_epochs(path, window=WINDOW)
    assert "spans a break" in str(caught[0].message)


@pytest.fixture
def raw(rng):
    data = np.vstack([1e-5 * rng.standard_normal((2, 3000)), np.zeros(3000)])
    data[2, 500:2600:100] = [1, 2, 1] * 7
    return mne.io.RawArray(
        data, mne.create_info(["C3", "C4", "STI"], 100, ["eeg", "eeg", "stim"]), 50
    )


def test_continuous_data_are_filtered_and_cut_by_mne(raw, tmp_path):
    raw.save(tmp_path / "x_raw.fif", fmt="double")
    ours = read_epochs(tmp_path / "x_raw.fif", window=WINDOW, band=(1, 20))
    theirs = mne.Epochs(raw.filter(1, 20), mne.find_events(raw), None, *WINDOW, preload=True)
    assert ours.event_id == {"1": 1, "2": 2}
    assert_close(ours.get_data("eeg"), theirs.get_data("eeg"))
    fails(tmp_path / "x_raw.fif", "--epoch START STOP")
    fails(tmp_path / "x_raw.fif", "Times are in seconds", window=(-100, 400))
    fails(tmp_path / "x_raw.fif", "half its sampling rate", window=WINDOW, band=(1, 50))


@pytest.mark.parametrize("name", ["x_raw.fif", "x.set"])
def test_annotations_give_events_and_breaks(raw, tmp_path, name):
    pytest.importorskip("eeglabio")
    raw = mne.io.RawArray(raw.get_data(), raw.info).drop_channels("STI")
    labels = ["go", "boundary", "go", "stop", "BAD_blink", "stop"]
    raw.set_annotations(mne.Annotations([3, 3.2, 6, 9, 12.1, 12], [0, 0, 0, 0, 0.1, 0], labels))
    raw.save(tmp_path / name) if name.endswith("fif") else raw.export(tmp_path / name)
    with pytest.warns(RuntimeWarning, match="2 of 4 events were left out"):
        epochs = read_epochs(tmp_path / name, window=WINDOW)
    assert epochs.events[:, 0].tolist() == [600, 900]
    assert list(epochs.event_id) == ["go", "stop"]


def counts_in(raw, path, **annotated):
    for name, onsets in annotated.items():
        raw.annotations.append(np.add(onsets, raw.first_time), 0, name)
    raw.save(path / "x_raw.fif")
    epochs = read_epochs(path / "x_raw.fif", window=WINDOW)
    return {name: len(epochs[name]) for name in epochs.event_id}


def test_a_few_notes_do_not_hide_the_triggers(raw, tmp_path):
    with pytest.warns(RuntimeWarning, match="at 2 times and 21 triggers, .* at the triggers"):
        assert counts_in(raw, tmp_path, start=[1], pause=[12.5]) == {"1": 14, "2": 7}


def test_annotations_that_lag_their_triggers_count_once(raw, tmp_path):
    assert counts_in(raw, tmp_path, face=np.arange(5, 26) + 0.03) == {"face": 21}


def test_an_analogue_stim_channel_does_not_hide_the_annotations(raw, rng, tmp_path):
    raw[2] = rng.integers(1, 50, (1, 3000))
    with pytest.warns(RuntimeWarning, match="cut at the annotations"):
        assert counts_in(raw, tmp_path, face=[3, 6]) == {"face": 2}


@pytest.mark.parametrize("marked", [[1], [1, 2, 3, 4, 5]], ids=["rare", "common"])
def test_a_marker_does_not_take_a_condition_s_trial(raw, tmp_path, marked):
    with pytest.warns(RuntimeWarning, match=r"None is left of \['block'\]"):
        counts = counts_in(raw.pick("eeg"), tmp_path, block=marked, face=[1, 3, 5], house=[2, 4])
    assert counts == {"face": 3, "house": 2}


def test_triggers_that_mne_passes_over_are_named(raw, tmp_path):
    raw[2, 1001:1003] = [[20, 7]]
    raw.save(tmp_path / "x_raw.fif")
    with pytest.warns(RuntimeWarning, match=r"trigger codes \[7\]"):
        read_epochs(tmp_path / "x_raw.fif", window=WINDOW)


@pytest.mark.parametrize(("onset", "duration"), [(15, 0), (14.995, 2.0)])
@pytest.mark.parametrize("date", [None, 1e9])
def test_a_step_at_a_break_does_not_ring_through_the_filter(raw, tmp_path, onset, duration, date):
    raw.set_meas_date(date)
    raw[:2, 1500:] = raw.get_data([0, 1], 1500) + 5e-3
    raw.set_annotations(mne.Annotations(onset, duration, "boundary")).save(tmp_path / "x_raw.fif")
    with pytest.warns(RuntimeWarning, match="1 of 21 events"):
        epochs = read_epochs(tmp_path / "x_raw.fif", window=WINDOW, band=(0.5, 30))
    assert np.abs(epochs.get_data("eeg")).max() < 1e-4


@pytest.mark.parametrize("kind", ["raw", "epochs"])
def test_fif_cut_anywhere_is_refused(raw, rng, tmp_path, kind):
    path = tmp_path / ("x_raw.fif" if kind == "raw" else "x-epo.fif")
    (raw if kind == "raw" else make_epochs(rng)).save(path)
    whole = path.read_bytes()
    for size in np.linspace(5, len(whole) - 300, 23).astype(int):
        path.write_bytes(whole[:size])
        fails(path, "truncated", window=WINDOW)


def test_fif_gz_and_files_of_other_kinds(rng, raw, tmp_path):
    epochs = make_epochs(rng)
    epochs.save(tmp_path / "x-epo.fif")
    (tmp_path / "Y.FIF.GZ").write_bytes(gzip.compress((tmp_path / "x-epo.fif").read_bytes()))
    assert_close(read_epochs(tmp_path / "Y.FIF.GZ").get_data(), epochs.get_data(), 1e-6)
    with pytest.warns(RuntimeWarning, match="holds epochs already"):
        read_epochs(tmp_path / "x-epo.fif", band=(1, 30))
    epochs.average().save(tmp_path / "x-ave.fif")
    fails(tmp_path / "x-ave.fif", "holds averages")
    raw.drop_channels("STI").save(tmp_path / "quiet_raw.fif")
    fails(tmp_path / "quiet_raw.fif", "no annotations and no events", window=WINDOW)
    for name, cause in [
        ("none.fif", "no such file"),
        ("empty.set", "empty"),
        ("x.csv", "unknown format"),
    ]:
        if name != "none.fif":
            (tmp_path / name).touch()
        fails(tmp_path / name, cause)
    fails(tmp_path, "is a folder")


def fieldtrip(trials):
    cells = np.empty((2, len(trials)), object)
    for i, trial in enumerate(trials):
        cells[0, i], cells[1, i] = trial, np.arange(trial.shape[1]) / 100 - 0.1
    labels = np.array(["Cz", "Pz"], object)
    return {
        "trial": cells[0],
        "time": cells[1],
        "label": labels,
        "fsample": 100.0,
        "trialinfo": [[1], [2], [1]],
    }


def test_fieldtrip_eeg_under_any_variable_name(rng, tmp_path):
    microvolts, path = 10 * rng.standard_normal((3, 2, 50)), tmp_path / "x.mat"
    savemat(path, {"clean": fieldtrip(microvolts)})
    with pytest.warns(RuntimeWarning, match="read as microvolts"):
        epochs = read_epochs(path)
    assert_close(epochs.get_data("eeg"), microvolts * 1e-6)
    assert epochs.events[:, 2].tolist() == [1, 2, 1]
    for contents, cause in [
        ({"a": fieldtrip(microvolts), "b": fieldtrip(microvolts)}, "one FieldTrip structure"),
        ({"data": fieldtrip([*microvolts[:2], microvolts[2, :, :9]])}, "differ in length"),
        ({"erp": {"avg": microvolts[0], "label": ["Cz", "Pz"]}}, "holds averages"),
    ]:
        savemat(path, contents)
        fails(path, cause)


def test_fieldtrip_with_one_channel_or_odd_codes_and_times(rng, tmp_path):
    volts, path = 1e-5 * rng.standard_normal((3, 2, 50)), tmp_path / "x.mat"
    savemat(path, {"data": fieldtrip(volts[:, :1]) | {"label": np.array(["Cz"], object)}})
    assert_close(read_epochs(path)["1"].get_data("Cz"), volts[::2, :1])
    for trialinfo in np.empty((0, 0)), np.array(["a", "b", "a"], object):
        savemat(path, {"data": fieldtrip(volts) | {"trialinfo": trialinfo}})
        fails(path, "a row for each of its 3 trials")
    savemat(path, {"data": fieldtrip(volts[:1]) | {"trialinfo": [[1]]}})
    fails(path, "holds one trial")
    shifted = fieldtrip(volts)
    shifted["time"][1] += 0.01
    savemat(path, {"data": shifted})
    fails(path, "ft_redefinetrial")


@pytest.mark.parametrize("channels", [["Cz"], ["Cz", "Pz"]])
@pytest.mark.parametrize("codes", [("1.1", "1.2"), ("1000001", "1000002"), ("1", "nan")])
def test_fieldtrip_codes_name_the_conditions_whole(rng, tmp_path, channels, codes):
    volts, (a, b) = 1e-5 * rng.standard_normal((3, len(channels), 50)), map(float, codes)
    changes = {"label": np.array(channels, object), "trialinfo": [[a, 7], [b, 8], [a, 8]]}
    savemat(tmp_path / "x.mat", {"data": fieldtrip(volts) | changes})
    epochs = read_epochs(tmp_path / "x.mat")
    for by, expected in ("event", {codes[0]: 2, codes[1]: 1}), ("1", {7: 1, 8: 2}):
        assert {k: e.nave for k, e in average(epochs, "mean", by=by).items()} == expected


def test_npz(rng, tmp_path):
    data, times, path = (
        1e-5 * rng.standard_normal((4, 2, 10)),
        (np.arange(10) - 2.5) / 50,
        tmp_path / "x.npz",
    )
    np.savez(
        path, data=data, times=times, sfreq=50.0, ch_names=["Cz", "Pz"], condition=list("baab")
    )
    epochs = read_epochs(path)
    assert_close(epochs["b"].get_data(), data[[0, 3]])
    assert_close(epochs.times, times)
    np.savez(path, data=data, times=times)
    assert read_epochs(path).info["sfreq"] == pytest.approx(50)
    for arrays, cause in [
        ({"data": data}, "lacks times"),
        ({"data": data[0], "times": times}, "as an average has"),
        ({"data": data, "times": times[1:]}, "needs 10"),
        ({"data": data, "times": times * 1e3, "sfreq": 50}, "must be in seconds"),
        ({"data": data, "times": times * 1e3}, "looks like milliseconds"),
    ]:
        np.savez(path, **arrays)
        fails(path, cause)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")] * 2, object)
    np.savez(tmp_path / "x.npz", data=np.zeros((2, 1, 3)), times=np.arange(3), condition=trap)
    fails(tmp_path / "x.npz", "pickled")
    assert not (tmp_path / "sprung").exists()


def test_a_vast_declared_size_is_refused_unread(tmp_path):
    import h5py

    for shape, cause in [((10**5,) * 3, "over the limit"), ((1000, 100, 1000), "truncated")]:
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, {"descr": "<f8", "fortran_order": False, "shape": shape}
        )
        with zipfile.ZipFile(tmp_path / "x.npz", "w") as archive:
            archive.writestr("data.npy", header.getvalue())
        fails(tmp_path / "x.npz", cause)
    with h5py.File(tmp_path / "x.mat", "w") as file:
        file.create_dataset("data", (10**5,) * 3, "f8", chunks=(9, 9, 9))
    fails(tmp_path / "x.mat", "over the limit")
    eeg = {"trials": 10**6, "nbchan": 64, "pnts": 10**6, "data": "x.fdt", "srate": 100.0, "xmin": 0}
    savemat(tmp_path / "x.set", {"EEG": eeg}, appendmat=False)
    fails(tmp_path / "x.set", "over the limit")
