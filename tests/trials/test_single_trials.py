import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close, make_epochs

import erpfast
from erpfast import plot, single_trials

WINDOW = (0.3, 0.5)


def test_values_are_window_means_beside_the_trials_columns(rng):
    metadata = pd.DataFrame({"rt": rng.random(40), "value": np.arange(40)})
    epochs = make_epochs(rng, metadata=metadata)
    table = single_trials(epochs, WINDOW, picks={"Ch1": 1, "Ch3": -1}, by="event")
    means = 1e6 * epochs.get_data()[..., 50:71].mean(axis=2)
    assert_close(table.value, means[:, 1] - means[:, 3])
    assert list(table) == ["condition", "value", "weight", "unit", "event", "rt", "trial_value"]
    assert list(table.condition) == ["a", "b"] * 20
    assert_close(table.rt, metadata.rt)
    assert_close(single_trials(epochs, WINDOW).value, means.mean(axis=1))


@pytest.mark.filterwarnings("ignore:.* flat on")
@pytest.mark.parametrize("seed", range(4))
def test_artifacts_and_flat_trials_count_for_nothing_and_the_mean_is_the_score(seed):
    epochs = make_epochs(np.random.default_rng(seed), 60)
    trials = epochs.get_data(copy=False)
    trials[:6] += 1e-3 * np.hanning(101)
    trials[6] = 0
    table = single_trials(epochs, WINDOW, picks="Ch1", by="event")
    assert table.weight[:7].max() < 0.01
    assert table.weight[7:].median() == pytest.approx(1, abs=0.25)
    for row in erpfast.measure(epochs, WINDOW, picks="Ch1", by="event").itertuples():
        some = table[table.condition == row.condition]
        assert abs(np.average(some.value, weights=some.weight) - row.value) < row.sme / 2


def test_weights_keep_a_slope(rng):
    epochs, rt = make_epochs(rng, 600, ("eeg",)), rng.standard_normal(600)
    slopes = []
    for sign in (1, -1):
        planted = epochs.copy()
        planted.get_data(copy=False)[:, 0, 50:71] += sign * 5e-6 * rt[:, None]
        table = single_trials(planted, WINDOW)
        slopes.append(np.polyfit(rt, table.value, 1, w=np.sqrt(table.weight))[0])
    assert (slopes[0] - slopes[1]) / 2 == pytest.approx(5, rel=0.05)


def test_a_denoiser_comes_first(rng):
    epochs = make_epochs(rng)
    table = single_trials(epochs, WINDOW, picks="Ch2", denoiser="wiener")
    filtered = erpfast.denoise(epochs, "wiener").get_data()
    assert_close(table.value, 1e6 * filtered[:, 2, 50:71].mean(axis=1))


def varying_response(rng, size, n_trials=150):
    """Under noise that the channels mostly share. Returns the Epochs, gains and shifts in ms."""
    times = np.arange(-20, 81) / 100
    gains, shifts = rng.normal(1, 0.3, n_trials), rng.normal(0, 10, n_trials)
    waves = gains[:, None] * np.exp(-0.5 * ((times - 0.4 - shifts[:, None] / 1e3) / 0.05) ** 2)
    noise = erpfast.simulate.noise((n_trials, 9, 101), 100, random_state=rng)
    trials = (
        size * np.linspace(1, -1, 8)[:, None] * waves[:, None] + noise[:, 1:] + 8 * noise[:, :1]
    )
    trials[:3] *= 100
    info = mne.create_info(8, 100, "eeg")
    return mne.EpochsArray(2e-6 * trials, info, tmin=-0.2), gains, shifts


def test_the_pattern_finds_amplitudes_and_latencies(rng):
    epochs, gains, shifts = varying_response(rng, 6)
    table = single_trials(epochs, WINDOW, picks=0, score="pattern")
    plain = single_trials(epochs, WINDOW, picks=0)
    assert table.weight[:3].max() < 1e-3
    assert np.corrcoef(table.value[3:], gains[3:])[0, 1] > 0.9
    assert np.corrcoef(plain.value[3:], gains[3:])[0, 1] < 0.5
    assert np.polyfit(shifts[3:], table.latency_shift[3:], 1)[0] == pytest.approx(1, abs=0.15)
    mean = np.average(table.value, weights=table.weight)
    assert mean == pytest.approx(erpfast.measure(epochs, WINDOW, picks=0).value[0])
    assert np.polyfit(gains[3:], table.value[3:], 1)[0] == pytest.approx(mean, rel=0.1)
    # A bad channel is not read, a flat one does no harm, and picks only sets the scale.
    epochs.info["bads"] = ["3"]
    epochs.get_data(copy=False)[:, 3:5] = [[np.nan], [0]]
    other = single_trials(epochs, WINDOW, picks=7, score="pattern")
    assert np.corrcoef(other.value[3:], gains[3:])[0, 1] < -0.9


def test_pure_noise_has_no_pattern(rng):
    with pytest.warns(RuntimeWarning, match="held-out t of 10"):
        table = single_trials(varying_response(rng, 0)[0], WINDOW, picks=0, score="pattern")
    assert table[["value", "latency_shift"]].isna().all(axis=None)


def test_refusals(rng):
    epochs = make_epochs(rng, 12)
    with pytest.raises(ValueError, match="score must be"):
        single_trials(epochs, WINDOW, score="peak_latency")
    with pytest.raises(ValueError, match="at least 20 trials"):
        single_trials(epochs, WINDOW, score="pattern")
    with pytest.raises(ValueError, match="average reference"):
        single_trials(epochs.copy().set_eeg_reference(), WINDOW)
    epochs.info["bads"] = ["Ch1"]
    with pytest.raises(ValueError, match="never used: Ch1"):
        single_trials(epochs, WINDOW, picks="Ch1")


def test_an_erp_image_is_sorted_by_a_column_and_draws_it(rng):
    rt = rng.uniform(0.3, 0.9, 40)
    epochs = make_epochs(rng, metadata=pd.DataFrame({"rt": rt, "cloze": np.r_[np.nan, rt[1:]]}))
    trials = 1e6 * epochs.get_data()[:, 2]
    image, _, side, _ = plot.erp_image(epochs, picks="Ch2", order="rt").axes
    assert_close(image.images[0].get_array(), trials[np.argsort(rt)])
    assert_close(image.lines[0].get_xdata(), 1e3 * np.sort(rt))
    assert_close(side.lines[0].get_xdata(), np.sort(rt))
    assert image.get_xlim() == pytest.approx((-200, 800))
    with pytest.warns(RuntimeWarning, match="1 of 40 trials"):
        after = plot.erp_image(epochs, "wiener", picks="Ch2", order="cloze").axes[1]
    filtered = 1e6 * erpfast.denoise(epochs, "wiener").get_data()[1:, 2]
    assert_close(after.images[0].get_array(), filtered[np.argsort(rt[1:])])
    assert not after.lines
    image = plot.erp_image(epochs, picks="Ch2", order="event").axes[0].images[0]
    assert_close(image.get_array(), np.r_[trials[::2], trials[1::2]])
    with pytest.raises(ValueError, match="unknown column 'RT'"):
        plot.erp_image(epochs, picks="Ch2", order="RT")
    plt.close("all")
