"""Resampling, the filter and cutting, against MNE and against signals that are known exactly."""

import mne
import numpy as np
import pandas as pd
import pytest

from erpfast._clean.continuous import ABSENT, filter_signal, load_signal
from erpfast._clean.cutting import cut
from erpfast._clean.filtering import band_pass
from erpfast._clean.resampling import resample_epochs
from erpfast._read.contents import Markers
from erpfast._read.runs import Continuous


def run_of(data, sfreq, samples=(), breaks=(), scale=1.0, reads=None):
    def read(start, stop):
        if reads is not None:
            reads.append(stop - start)
        return data[:, start:stop]

    return Continuous(
        info=mne.create_info(len(data), sfreq, "eeg"),
        n_times=data.shape[1],
        first_sample=0,
        read=read,
        scales=np.full(len(data), scale),
        events=pd.DataFrame({"event": ["a"] * len(samples)}),
        samples=np.array(samples, int),
        is_wanted=np.ones(len(samples), bool),
        event_id={"a": 1},
        annotations=mne.Annotations([], [], []),
        bad=Markers.of(),
        breaks=np.array(breaks, int),
    )


def waves(times, n_channels=5):
    return np.sin(2 * np.pi * np.linspace(1, 28, n_channels)[:, None] * times + 1)


@pytest.mark.filterwarnings("ignore:filter_length")
@pytest.mark.parametrize("band", [(0.1, 30), (None, 40), (1, None)])
@pytest.mark.parametrize("n_times", [300, 20_001])
def test_filter_equals_mnes(rng, instruction_set, band, n_times):
    data = rng.normal(size=(19, n_times)).cumsum(axis=1) + 100
    expected = mne.filter.filter_data(data, 200.0, *band, verbose="error")
    for dtype, tolerance in ((np.float64, 1e-12), (np.float32, 1e-5)):
        filtered = data.astype(dtype)
        band_pass(filtered, 200.0, band, np.arange(1, 19))
        np.testing.assert_allclose(filtered[1:], expected[1:], atol=tolerance * np.abs(data).max())
        np.testing.assert_array_equal(filtered[0], data[0].astype(dtype))


def test_nan_stays_where_it_is(rng):
    data = rng.normal(size=(3, 4000))
    expected = mne.filter.filter_data(data, 200.0, 1, 30, verbose="error")
    data[1, 100:110] = np.nan
    band_pass(data, 200.0, (1, 30), np.arange(3))
    assert np.isnan(data).sum() == np.isnan(data[1, 100:110]).sum() == 10
    np.testing.assert_allclose(data[:, 1000:], expected[:, 1000:], atol=1e-12)


@pytest.mark.parametrize(("sfreq", "rate"), [(1000.0, 250.0), (512.0, 200.0), (128.0, 160.0)])
@pytest.mark.parametrize("layout", ["rows of floats", "lines of integers"])
def test_resampling_keeps_the_band_under_a_large_offset(instruction_set, sfreq, rate, layout):
    times = np.arange(round(6 * sfreq)) / sfreq
    data = 5000 * waves(times, 67) + 20_000
    if sfreq > rate:
        data += 5000 * np.sin(2 * np.pi * (rate - 10) * times)  # which would fold back to 10 Hz
    if layout == "lines of integers":
        data = np.asfortranarray(data.round(), np.int16)
    signal = load_signal(run_of(data, sfreq, scale=0.1), np.arange(67), rate=rate, low_pass=30)
    expected = 500 * waves(np.arange(signal.data.shape[1]) / rate, 67) + 2000
    assert signal.data.dtype == np.float32
    np.testing.assert_allclose(signal.data[:, 20:-20], expected[:, 20:-20], atol=0.3)


def test_the_full_rate_is_read_in_pieces_that_join_without_a_seam(monkeypatch, rng):
    data, reads = rng.normal(size=(3, 40_000)), []
    rows = np.array([2, ABSENT, 0])
    whole = load_signal(run_of(data, 1000.0), rows, rate=250).data
    monkeypatch.setattr("erpfast._clean.resampling._PIECE_VALUES", 9000)
    pieces = load_signal(run_of(data, 1000.0, reads=reads), rows, rate=250).data
    assert max(reads) < 4000
    np.testing.assert_array_equal(pieces, whole)
    assert not whole[1].any()


def test_epochs_are_cut_at_their_events_own_times(instruction_set):
    samples = [300, 1501, 2702, 3498, 4303, 5101]
    data = waves(np.arange(6000) / 1000)
    data[:, 4000:] += 50  # after a break, which no epoch may feel
    signal = load_signal(run_of(data, 1000.0, samples, [4000]), np.arange(5), rate=250, low_pass=30)
    found = cut(signal, (-0.2, 0.48), np.arange(6), np.arange(5))
    expected = [waves(sample / 1000 + found.times) + 50 * (sample > 4000) for sample in samples]
    np.testing.assert_allclose(found.trials, expected, atol=0.01)


def test_an_epoch_that_nan_would_reach_is_left_out():
    data = waves(np.arange(9000) / 1000)
    data[0, 3540] = np.nan
    signal = load_signal(run_of(data, 1000.0, [1001, 3001]), np.arange(5), rate=250, low_pass=30)
    filter_signal(signal, (None, 30), np.arange(5))
    found = cut(signal, (-0.2, 0.5), np.arange(2), np.arange(5))
    assert list(found.left_out) == [1]
    assert np.isfinite(found.trials).all()


def test_ready_cut_epochs_go_to_another_time_axis():
    times, new_times = np.arange(-26, 103) / 128, np.arange(-32, 129) / 160
    resampled = resample_epochs(np.array([waves(times)] * 2), times, new_times)
    np.testing.assert_allclose(resampled[1, :, 25:-25], waves(new_times)[:, 25:-25], atol=2e-3)
    with pytest.raises(ValueError, match="within the epochs"):
        resample_epochs(np.array([waves(times)]), times, new_times + 0.1)
