"""FieldTrip's and NumPy's files."""

import io
import zipfile

import h5py
import numpy as np
import pytest
from file_writers import (
    NAMES,
    SIGNAL,
    STIMULI,
    assert_cut_at,
    cells,
    cut,
    fails,
    fieldtrip_struct,
    microvolts,
    names_of,
    read,
    said,
    structs,
    types_of,
    write_fieldtrip,
)
from scipy.io import savemat

from erpfast._mne.trial_table import trial_table

TRIALS = microvolts(4, 2, 200)
TIMES = np.arange(200) / 100 - 0.1


def write_npz(path, trials=TRIALS, times=TIMES, labels=NAMES, fsample=None, **arrays):
    rate = {} if fsample is None else {"sfreq": fsample}
    np.savez(path, data=trials, times=times, ch_names=labels, **rate, **arrays)
    return path


@pytest.fixture(params=["x.mat", "x.npz"])
def write(request, tmp_path):
    writer = write_npz if request.param == "x.npz" else write_fieldtrip
    return lambda *arguments, **fields: writer(tmp_path / request.param, *arguments, **fields)


def assert_holds(reading, trials):
    np.testing.assert_allclose(reading.epochs.get_data() * 1e6, trials)


def test_units_by_size_or_by_option(write):
    assert_holds(reading := read(write(TRIALS * 1e-6)), TRIALS)
    assert not reading.notes
    for factor, unit in (1e-3, "'mV'."), (1e-2, "'mV' or 'uV'"), (1e3, "'nV'"), (1e-9, "'V'|twice"):
        fails(write(TRIALS * factor), unit)
    fails(write(TRIALS), "no EEG does", unit="V")
    assert_holds(read(write(TRIALS * 1e-3), unit="mV"), TRIALS)
    trials = TRIALS.copy()
    trials[:, :, 150:] = np.nan
    assert_holds(reading := read(write(trials)), trials)
    assert "read as microvolts" in said(reading)


def test_trials_and_channels_filled_with_nan_are_rejected(write):
    trials = TRIALS.copy()
    trials[1] = trials[:, 0] = np.nan
    assert_holds(reading := read(write(trials)), trials[[0, 2, 3]])
    assert reading.epochs.info["bads"] == ["C3"]
    fails(write(trials * np.nan), "nothing but NaN")


@pytest.mark.parametrize(
    ("rate", "stated", "start", "stored"),
    [
        (256, 256, -0.2, np.float64),
        (250, 250, -0.25, np.float64),
        (256, None, -51 / 256, np.float64),
        (250, None, -0.2, np.float32),
        (1017.25, 1017, -0.1, np.float64),
        (1000 / 3, 333, -0.3, np.float64),
        (256, 256, -51 / 256, lambda times: times.round(3)),
        (512, None, -102 / 512, lambda times: times.round(3)),
    ],
)
def test_the_time_axis(write, rate, stated, start, stored):
    times = start + np.arange(200) / rate
    reading = read(write(TRIALS * 1e-6, stored(times), fsample=stated))
    np.testing.assert_allclose(reading.epochs.times, times, atol=1e-9)
    assert ("its times give" in said(reading)) == (stated not in (None, rate))


def test_times_that_are_wrong(write):
    fails(write(TRIALS, TIMES * 1e3, fsample=None), "looks like milliseconds")
    fails(write(TRIALS, TIMES * 1e3, fsample=100), "must be in seconds")
    fails(write(TRIALS, TIMES + 0.05 * (TIMES > 1)), "not evenly spaced")
    fails(write(TRIALS, TIMES[::-1]), "numbers that rise")


@pytest.mark.parametrize("n_channels", [1, 2])
@pytest.mark.parametrize("is_timelock", [False, True])
@pytest.mark.parametrize("codes", [("1.1", "1.2"), ("1000001", "-3"), ("1", "nan")])
def test_fieldtrips_layouts_and_codes(tmp_path, n_channels, is_timelock, codes):
    trials = TRIALS[:, :n_channels]
    fields = {"trialinfo": np.c_[np.array(codes * 2, np.float64), [7, 8, 8, 9]]}
    if is_timelock:
        fields |= {"trial": trials, "time": TIMES, "dimord": "rpt_chan_time", "fsample": None}
    reading = read(write_fieldtrip(tmp_path / "x.mat", trials, TIMES, NAMES[:n_channels], **fields))
    assert_holds(reading, trials)
    assert names_of(reading) == [*codes, *codes]
    assert trial_table(reading.epochs)["1"].tolist() == [7, 8, 8, 9]


def test_fieldtrips_other_contents(tmp_path):
    path = tmp_path / "x.mat"
    assert names_of(read(write_fieldtrip(path, TRIALS, trialinfo=None))) == ["1"] * 4
    assert names_of(read(write_fieldtrip(path, TRIALS, trialinfo=cells("abba")))) == list("abba")
    assert_holds(read(write_fieldtrip(path, TRIALS, [TIMES + 1e-9 * i for i in range(4)])), TRIALS)
    header = {"label": cells(NAMES), "chanunit": cells(["mV", "mV"])}
    assert_holds(read(write_fieldtrip(path, TRIALS / 1e3, hdr=header)), TRIALS)
    fails(write_fieldtrip(path, TRIALS, trialinfo=[1, 2]), "a row for each of its 4 trials")
    fails(
        write_fieldtrip(path, TRIALS, [TIMES + 0.01 * i for i in range(4)]),
        "Give a window",
        window=None,
    )
    fails(write_fieldtrip(path, TRIALS[:1]), "holds averages")
    savemat(path, {"erp": {"avg": TRIALS[0], "label": cells(NAMES)}})
    fails(path, "holds averages")
    savemat(path, {"before": fieldtrip_struct(TRIALS), "after": fieldtrip_struct(-TRIALS)})
    fails(path, "'after', 'before'. Name one in the option source")
    assert_holds(read(path, source="after"), -TRIALS)


def test_fieldtrips_unequal_trials_are_cut_to_the_window(tmp_path):
    spans = [(0, 200), (5, 90), (0, 60), (11, 200)]
    trials = [trial[:, start:stop] for trial, (start, stop) in zip(TRIALS, spans, strict=True)]
    path = write_fieldtrip(tmp_path / "x.mat", trials, [TIMES[a:b] for a, b in spans])
    assert_holds(reading := read(path, window=(0, 0.5)), TRIALS[:2, :, 10:61])
    np.testing.assert_allclose(reading.epochs.times, TIMES[10:61], atol=1e-12)
    assert "2 do not cover the window" in said(reading)
    assert "not applied" not in said(reading)


def test_fieldtrips_continuous_recording(tmp_path):
    struct = fieldtrip_struct([SIGNAL], np.arange(2000) / 100, sampleinfo=[[11, 2010]])
    rows = [{"type": "Stimulus", "sample": at + 11.0, "value": name} for at, name in STIMULI]
    savemat(tmp_path / "x.mat", {"data": struct, "event": structs(rows)})
    assert_cut_at(cut(tmp_path / "x.mat"), STIMULI)


def test_fieldtrip_channels_without_positions_stay_eeg(tmp_path):
    elec = {"label": cells(["Oz", "C3"]), "chanpos": [[-90, 0, 0], [0, 60, 60]], "coordsys": "ctf"}
    labels = ["C3", "M1", "EKG", "SpO2"]
    reading = read(
        write_fieldtrip(tmp_path / "x.mat", TRIALS[:, [0, 1] * 2], None, labels, elec=elec)
    )
    assert types_of(reading) == {"C3": "eeg", "M1": "eeg", "EKG": "ecg", "SpO2": "bio"}
    np.testing.assert_allclose(reading.epochs.info["chs"][0]["loc"][:3], [-0.06, 0, 0.06])


@pytest.mark.parametrize("has_grad", [False, True])
def test_fieldtrips_meg_sensors(tmp_path, has_grad):
    expected = {"MLC11": "mag", "BG1": "ref_meg", "P11": "ref_meg", "Cz": "eeg", "SCLK01": "misc"}
    grad = {
        "label": cells(["P11", "BG1", "MLC11"]),
        "chantype": cells(["refgrad", "refmag", "meggrad"]),
        "chanunit": cells(["fT"] * 3),
    }
    trials = TRIALS[:, [0] * 5]
    path = write_fieldtrip(
        tmp_path / "x.mat", trials, None, expected, grad=grad if has_grad else None
    )
    reading = read(path)
    assert types_of(reading) == expected
    factors = np.c_[[*[1e-15 if has_grad else 1] * 3, 1e-6, 1]]
    np.testing.assert_allclose(reading.epochs.get_data(), trials * factors)


def test_numpys_further_arrays(tmp_path):
    further = {"onset": [1, 3.5, 0.5, 2], "run": [1, 1, 2, 2], "group": b"old", "mixing": np.eye(4)}
    codes = np.array([1, 2.1, 1, 3], np.float32)
    path = write_npz(tmp_path / "x.npz", condition=codes, ch_types=["eeg", "eog"], **further)
    reading = read(path)
    assert types_of(reading) == {"C3": "eeg", "C4": "eog"}
    table = trial_table(reading.epochs)
    np.testing.assert_allclose(table.pop("next_delay"), [2.5, np.nan, 1.5, np.nan])
    assert {key: column.tolist() for key, column in table.items()} == {
        "event": ["1", "2.1", "1", "3"],
        "previous_event": ["", "1", "", "1"],
        "next_event": ["2.1", "", "3", ""],
        "onset": further["onset"],
        "run": further["run"],
        "group": ["old"] * 4,
    }
    assert "'ECG' count as EEG" in said(read(write_npz(path, labels=["Cz", "ECG"])))


def test_numpy_arrays_that_do_not_fit(tmp_path):
    path = tmp_path / "x.npz"
    fails(write_npz(path, TRIALS[0]), "as an average has")
    fails(write_npz(path, times=TIMES[1:]), "needs 200")
    fails(write_npz(path, fsample=200), "1 / sfreq apart")
    fails(write_npz(path, ch_types=["eeg", "eye"]), "got 'eye'")
    np.savez(path, data=TRIALS)
    fails(path, "lacks times")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_nothing_is_unpickled(tmp_path):
    trap = np.array([Trap(tmp_path / "sprung")] * 4, object)
    fails(write_npz(tmp_path / "x.npz", condition=trap), "pickled")
    assert "'rt' are pickled" in said(read(write_npz(tmp_path / "x.npz", rt=trap)))
    assert not (tmp_path / "sprung").exists()


def test_a_vast_declared_size_is_refused_unread(tmp_path):
    for shape, cause in [((10**5,) * 3, "over the limit"), ((1000, 100, 1000), "truncated")]:
        header = io.BytesIO()
        np.lib.format.write_array_header_1_0(
            header, {"descr": "<f8", "fortran_order": False, "shape": shape}
        )
        with zipfile.ZipFile(tmp_path / "x.npz", "w") as archive:
            archive.writestr("data.npy", header.getvalue())
        fails(tmp_path / "x.npz", cause)
    with h5py.File(tmp_path / "x.mat", "w") as file:
        file.create_dataset("data/trial", (10**5,) * 3, "f8", chunks=(9, 9, 9))
    fails(tmp_path / "x.mat", "over the limit")


def test_a_file_cut_anywhere_is_called_truncated(write):
    whole = (path := write(TRIALS)).read_bytes()
    for size in 10, 130, 1000, len(whole) - 9:
        path.write_bytes(whole[:size])
        fails(path, "it is truncated")
