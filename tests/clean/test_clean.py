"""erpfast.clean, on simulated recordings whose clean version is known."""

from functools import cache

import mne
import numpy as np
import pytest

import erpfast
from erpfast import _kernels
from erpfast._clean.ica import fit_ica
from erpfast._clean.interpolation import directions_of, spline_weights
from erpfast._mne.info import positions_of
from erpfast._mne.montage import with_montage
from erpfast._study.simulated_raw import CAP, scalp_map, simulate_raw

SFREQ = 125.0
EVENTS = [(1.0 + 1.6 * i, "ab"[i % 2]) for i in range(54)]


@cache
def _simulated(n_blinks, bad_channel, site, size, width):
    response = 1e-6 * size * np.outer(scalp_map(site, width), np.r_[np.zeros(25), np.hanning(40)])
    responses = {"a": response, "b": response}
    options = {"sfreq": SFREQ, "n_blinks": n_blinks, "bad_channel": bad_channel}
    return simulate_raw(np.random.default_rng(0), 90, EVENTS, responses, **options)


def recording(n_blinks=0, bad_channel=None, site="Pz", size=5, width=0.05):
    return _simulated(n_blinks, bad_channel, site, size, width).copy()


def cut(raw):
    events, names = mne.events_from_annotations(raw, {"a": 1, "b": 2})
    return mne.Epochs(raw, events, names, -0.2, 0.8, preload=True)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def said(cleaned):
    return cleaned.info["description"]


def test_a_step_of_ica_equals_numpys(rng, instruction_set):
    white, rotation = rng.laplace(size=(11, 1300)), np.linalg.qr(rng.normal(size=(11, 11)))[0]
    kernel, bent = _kernels.unmixing32, np.tanh(rotation @ white)
    products, squares = kernel.step_sums(kernel.in_chunks(white), rotation)
    np.testing.assert_allclose(products, bent @ white.T, atol=0.05)
    np.testing.assert_allclose(squares, np.square(bent).sum(axis=1), rtol=1e-4)


def test_ica_recovers_planted_sources(rng):
    mixing = rng.normal(size=(10, 10))
    found = fit_ica((mixing @ rng.laplace(size=(10, 8000))).astype(np.float32))
    recovered = np.abs(np.linalg.solve(found.patterns, mixing))
    assert (recovered.max(axis=1) > 0.99 * np.linalg.norm(recovered, axis=1)).all()


def test_interpolation_equals_mnes():
    info = with_montage(recording().info)
    positions = positions_of(info)
    montage = mne.channels.make_dig_montage(
        dict(zip(CAP, positions, strict=True)), coord_frame="head"
    )
    evoked = mne.EvokedArray(np.eye(len(CAP)), info).set_montage(montage, verbose="error")
    evoked.info["bads"] = [CAP[0]]
    origin = mne.bem._fit_sphere(positions)[1]
    directions = directions_of(positions)
    weights = spline_weights(directions[:1], directions[1:])
    np.testing.assert_allclose(
        weights, evoked.interpolate_bads(origin=origin).data[:1, 1:], atol=5e-3
    )


def test_where_nothing_is_found_only_the_filter_acts():
    raw = recording()
    before = raw.get_data()
    np.testing.assert_array_equal(erpfast.clean(raw, band=None).get_data(), before)
    cleaned = erpfast.clean(raw)
    np.testing.assert_array_equal(raw.get_data(), before)
    np.testing.assert_allclose(cleaned.get_data(), raw.filter(0.1, None).get_data(), atol=1e-15)
    assert cleaned.info["highpass"] == 0.1


@pytest.mark.parametrize("form", [lambda raw: raw, cut], ids=["raw", "epochs"])
def test_blinks_and_a_bad_channel_go_and_the_rest_stays(form):
    truth, dirty = (form(raw).get_data() for raw in (recording(), recording(30, "C3")))
    cleaned = erpfast.clean(form(recording(30, "C3")), band=None)
    assert "C3 (noisy); interpolated C3; corrected" in said(cleaned)
    assert not cleaned.info["bads"]
    errors = np.moveaxis(cleaned.get_data() - truth, -2, 0)
    faults = np.moveaxis(dirty - truth, -2, 0)
    for name in ("Fp1", "Fz", "C3"):
        assert rms(errors[CAP.index(name)]) < 0.25 * rms(faults[CAP.index(name)])
    assert rms(errors[CAP.index("Pz")]) < 0.1 * rms(truth)
    assert "nothing to change" in said(erpfast.clean(cleaned, band=None)).splitlines()[1]


def test_blinks_become_annotations_and_an_offset_makes_no_step():
    raw = recording(30)
    cleaned = erpfast.clean(raw, band=None)
    assert 24 <= np.sum(cleaned.annotations.description == "blink") <= 30
    offsets = np.linspace(-0.02, 0.02, len(CAP))[:, None]
    moved = erpfast.clean(raw.apply_function(lambda x: x + offsets, channel_wise=False), band=None)
    assert np.ptp(moved.get_data() - cleaned.get_data(), axis=1).max() < 0.1e-6


@pytest.mark.parametrize(
    ("site", "size", "width"), [("Fz", 150, 0.06), ("Fpz", 80, 0.05), ("C3", 150, 0.01)]
)
def test_a_large_response_is_neither_a_blink_nor_a_fault(site, size, width):
    raw = recording(site=site, size=size, width=width)
    for data in (raw, cut(raw)):
        assert "nothing to change" in said(erpfast.clean(data, band=None))


def test_eog_serves_with_either_sign_and_few_channels():
    truth, raw = (data.pick(["Fp1", "F3", "Cz"]) for data in (recording(), recording(30)))
    raw.apply_function(lambda x: -x, "Fp1").rename_channels({"Fp1": "VEOG"})
    raw.set_channel_types({"VEOG": "eog"})
    cleaned = erpfast.clean(raw, band=None)
    np.testing.assert_array_equal(cleaned.get_data("VEOG"), raw.get_data("VEOG"))
    left, before = (data.get_data("F3") - truth.get_data("F3") for data in (cleaned, raw))
    assert rms(left) < 0.4 * rms(before)


def test_nan_and_external_inputs_stay_to_themselves():
    raw = recording(30, "C3").rename_channels({"O1": "EXG1"})
    raw[CAP.index("P3"), 500:520] = np.nan
    with pytest.warns(RuntimeWarning, match="EXG1"):
        cleaned = erpfast.clean(raw, band=None)
    np.testing.assert_array_equal(np.isnan(cleaned.get_data()), np.isnan(raw.get_data()))
    np.testing.assert_array_equal(cleaned.get_data("EXG1"), raw.get_data("EXG1"))


def test_flat_channels_are_interpolated_and_flat_stretches_marked():
    raw = recording()
    raw[CAP.index("CP1"), :] = 3e-3
    raw[CAP.index("O2"), 1100:1400] = 0
    cleaned = erpfast.clean(raw, band=(None, 30))
    assert "CP1 (flat); interpolated CP1" in said(cleaned)
    assert np.corrcoef(cleaned.get_data("CP1"), recording().get_data("CP1"))[0, 1] > 0.8
    (mark,) = cleaned.annotations[cleaned.annotations.description == "BAD_flat"]
    assert (mark["onset"], mark["duration"]) == pytest.approx((8.8, 2.4), abs=0.35)
    with pytest.warns(RuntimeWarning, match="2 epochs have a flat stretch"):
        assert len(erpfast.clean(cut(raw))) == len(EVENTS) - 2
    assert erpfast.clean(raw, bad_channels=False).info["bads"] == ["CP1"]


def test_the_online_reference_and_its_quiet_neighbours_are_not_bad():
    raw = recording().set_eeg_reference(["Cz"])
    assert "nothing to change" in said(erpfast.clean(raw, band=None))


def real_run(shared, person, run="04"):
    path = shared / f"studies/physionet_raw/{person}/{person}R{run}.edf"
    raw = mne.io.read_raw(path, preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.crop(tmax=120)


def test_an_electrode_with_slow_noise_of_its_own_is_interpolated(rng):
    """Every channel is noisy here, so that it stands out by less than three times."""
    raw = recording()
    own = 5e-6 * erpfast.simulate.noise((len(CAP), raw.n_times), SFREQ, random_state=rng)
    data = raw.get_data() + own
    data[CAP.index("Pz")] = 2.8 * own[CAP.index("Pz")]
    raw[:, :] = data
    assert "found bad: Pz (noisy); interpolated Pz" in said(erpfast.clean(raw))


def test_an_electrode_that_fails_late_in_a_long_recording_is_found(rng):
    raw = mne.concatenate_raws([recording() for _ in range(4)])
    late = slice(int(0.65 * raw.n_times), raw.n_times)
    raw[CAP.index("C3"), late] = 1e-4 * rng.standard_normal(late.stop - late.start)
    assert "found bad: C3 (noisy)" in said(erpfast.clean(raw))


def test_blinks_are_found_though_one_frontal_electrode_shows_none(shared):
    raw = mne.concatenate_raws([real_run(shared, "S079", run) for run in ("04", "08", "12")])
    cleaned = erpfast.clean(raw, band=(0.1, 30), bad_channels=False)  # so that Fp1 stays
    assert np.count_nonzero(cleaned.annotations.description == "blink") > 20


@pytest.mark.parametrize("person", ["S053", "S088"])
def test_components_that_were_removed_earlier_make_no_channel_look_bad(shared, person):
    """Each removal lets the channels that it involves predict one another exactly."""
    once = erpfast.clean(real_run(shared, person), band=(0.1, 30))
    assert np.array_equal(erpfast.clean(once, band=None).get_data(), once.get_data())


def test_what_cannot_be_mended_is_left_out_or_refused():
    few = recording().pick(["Fz", "Cz", "Pz"])
    few.info["bads"] = ["Cz"]
    with pytest.warns(RuntimeWarning, match="'Cz' cannot be interpolated"):
        assert erpfast.clean(few).info["bads"] == ["Cz"]
    raw = recording()
    raw.info["bads"] = list(CAP[::3])
    with pytest.raises(ValueError, match="too many bad channels to mend: 11 of 32"):
        erpfast.clean(raw)


def test_a_new_rate_keeps_triggers_annotations_and_the_trials_table():
    raw = recording().crop(2)
    codes = np.zeros((1, raw.n_times))
    codes[0, [301, 1001]] = 7, 9
    stim = mne.io.RawArray(codes, mne.create_info(["STI"], SFREQ, "stim"), raw.first_samp)
    cleaned = erpfast.clean(raw.add_channels([stim], force_update_info=True), rate=50)
    assert mne.find_events(cleaned, shortest_event=1).tolist() == [[220, 0, 7], [500, 0, 9]]
    np.testing.assert_allclose(cleaned.annotations.onset, raw.annotations.onset, atol=1e-5)
    epochs = cut(raw).drop([3])
    resampled = erpfast.clean(epochs, rate=50)
    assert resampled.drop_log == epochs.drop_log
    np.testing.assert_allclose(resampled.times, np.arange(-10, 41) / 50, atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda raw: erpfast.clean(raw.get_data()), "Raw or Epochs"),
        (lambda raw: erpfast.clean(raw, bad_channels=["Cz"]), "True or False"),
        (lambda raw: erpfast.clean(raw, rate=-1), "rate must"),
        (lambda raw: erpfast.clean(raw, rate=1e9), "lower rate"),
        (lambda raw: erpfast.clean(raw, band=(1, 70)), "half its sampling rate"),
        (lambda raw: erpfast.clean(cut(raw), band=(1, 30)), "cannot be applied to Epochs"),
        (lambda raw: erpfast.clean(raw.apply_function(lambda x: 1e6 * x)), "not in volts"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call(recording())


def test_flat_channels_and_trials_are_not_data_in_measure_and_average():
    epochs = cut(recording(size=20))
    options = {"window": (0.3, 0.4), "method": "mean", "n_boot": 0}
    expected = erpfast.measure(epochs[10:], picks="Pz", **options).value[0]
    data = epochs.get_data(copy=False)
    data[:, CAP.index("P3")] = data[:10, CAP.index("Pz")] = 0
    with pytest.warns(RuntimeWarning, match="flat") as caught:
        found = erpfast.measure(epochs, picks=["Pz", "P3"], **options)
    assert (found.value[0], found.n_trials[0]) == pytest.approx((expected, len(epochs) - 10))
    assert len(caught) == 2
    with pytest.warns(RuntimeWarning, match="flat"):
        evoked = erpfast.average(epochs, "mean")
    assert (evoked.info["bads"], evoked.nave, epochs.info["bads"]) == (["P3"], len(epochs) - 10, [])
