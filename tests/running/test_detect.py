"""``detect``, its figure, and the flag on peaks without a response."""

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from helpers import assert_close

import erpfast
from erpfast._stats.resampling import SamplingDistribution
from erpfast._stats.response_test import NO_RESPONSE, response_p

TIMES = np.arange(-10, 50) / 100
WINDOW = (0.05, 0.45)
WAVE = 1e-6 * np.exp(-(((TIMES - 0.2) / 0.05) ** 2))


def series(rng, amplitudes, n_each=120):
    """Interleaved levels, with the response on the first of two channels."""
    levels = np.tile(list(amplitudes), n_each)
    data = 1e-6 * rng.standard_normal((len(levels), 2, len(TIMES)))
    data[:, 0] += np.outer([amplitudes[level] for level in levels], WAVE)
    table = pd.DataFrame({"level": levels, "text": [f"{level} dB" for level in levels]})
    info = mne.create_info(["Cz", "M1"], 100, "eeg")
    return mne.EpochsArray(data, info, tmin=-0.1, metadata=table)


def test_levels_are_in_numeric_order_with_their_threshold(rng):
    epochs = series(rng, {100: 3, 5: 0, 20: 1})
    table = erpfast.detect(epochs, WINDOW, by="level", smallest=0.3e-6)
    assert list(table.condition) == [5, 20, 100]
    assert list(table.decision) == ["absent", "present", "present"]
    assert set(table.threshold) == {20}
    as_text = erpfast.detect(epochs, WINDOW, by="text", smallest=0.3e-6)
    assert as_text.drop(columns="condition").equals(table.drop(columns="condition"))

    for row in table.itertuples():
        running = erpfast.RunningAverage(epochs.times, WINDOW, n_max=120, smallest=0.3e-6)
        for sweep in epochs.get_data()[epochs.metadata.level == row.condition]:
            if running.add(sweep[None]) != "continue":
                break
        assert (running.decision, running.n_trials, running.residual_noise) == row[2:5]


def test_a_reversal_is_told_and_sets_no_threshold(rng):
    with pytest.warns(RuntimeWarning, match="present at level 10, but not at 20"):
        table = erpfast.detect(series(rng, {10: 2, 20: 0}), WINDOW, by="level")
    assert table.threshold.isna().all()


def test_picks_bad_channels_and_nan(rng):
    epochs = series(rng, {1: 2})
    assert list(erpfast.detect(epochs, WINDOW)) == [
        "condition",
        "decision",
        "n_trials",
        "residual_noise",
    ]
    assert erpfast.detect(epochs, WINDOW, picks={"Cz": 1, "M1": -1}).decision[0] == "present"
    assert erpfast.detect(epochs, WINDOW, picks="M1").decision[0] == "inconclusive"
    epochs.info["bads"] = ["Cz"]
    epochs.get_data(copy=False)[:2, 1, 0] = np.nan
    with pytest.warns(RuntimeWarning, match="2 trials with NaN"):
        (row,) = erpfast.detect(epochs, WINDOW).itertuples()
    assert (row.decision, row.n_trials) == ("inconclusive", 118)


def test_the_threshold_of_real_brainstem_responses(shared):
    if not (path := shared / "sweeps" / "abr_levels_4khz.npz").exists():
        pytest.skip("needs the brainstem recording")
    file = np.load(path)
    info = mne.create_info(1, float(file["sfreq"]), "eeg")
    epochs = mne.EpochsArray(file["data"], info, tmin=file["times"][0])
    table = erpfast.detect(epochs, (0.001, 0.01), by=file["level"], smallest=0.25e-6)
    assert list(table.decision) == 3 * ["absent"] + 7 * ["present"]
    assert table.threshold[0] == 30 and table.n_trials.sum() < len(epochs) / 3


def test_replicates_are_stacked_by_level(rng):
    epochs = series(rng, {100: 3, 5: 0, 20: 1})
    (ax,) = erpfast.plot.replicates(epochs, picks="Cz", by="text").axes
    assert [label.get_text().split()[0] for label in ax.get_yticklabels()] == ["100", "20", "5"]
    assert np.all(np.diff(ax.get_yticks()) < 0)
    loudest = epochs.get_data()[::3, 0]
    for line, half in zip(ax.lines[:2], (loudest[::2], loudest[1::2]), strict=True):
        assert np.std(line.get_ydata() - 1e6 * half.mean(axis=0)) < 0.04
    assert len(erpfast.plot.replicates(epochs).axes[0].lines) == 4

    running = erpfast.RunningAverage(TIMES, WINDOW, n_max=100)
    with pytest.raises(ValueError, match="add sweeps"):
        erpfast.plot.replicates(running)
    running.add(loudest[:, None])
    odd, even = erpfast.plot.replicates(running).axes[0].lines
    assert_close(odd.get_ydata() - even.get_ydata(), np.subtract(*running.replicates[:, 0]))
    plt.close("all")


@pytest.mark.parametrize("score", ["peak_amplitude", "peak_latency", "area_latency"])
def test_a_peak_without_a_response_is_flagged(rng, score):
    epochs = series(rng, {0: 0, 1: 3, 2: 3}, 40)
    options = {"picks": "Cz", "by": "level", "contrast": (1, 2), "n_boot": 100}
    table = erpfast.measure(epochs, WINDOW, score=score, **options)
    assert [NO_RESPONSE in flag for flag in table.flag] == [True, False, False, True]
    assert not erpfast.measure(epochs, WINDOW, **options).flag.any()


@pytest.mark.parametrize("counts", [(6,), (80,), (10, 60)])
def test_the_flag_spares_one_in_twenty_averages_of_noise_at_most(rng, counts):
    def p_value():
        groups = [rng.standard_normal((n, 40)).cumsum(axis=1) for n in counts]
        residuals = tuple(group - group.mean(axis=0) for group in groups)
        weights = np.array([1.0, -1.0])[: len(counts)]
        wave = weights @ [group.mean(axis=0) for group in groups]
        return response_p(wave, SamplingDistribution(np.subtract(counts, 1), residuals), weights)

    assert 0.015 < np.mean([p_value() < 0.05 for _ in range(600)]) < 0.065
