import subprocess
import sys
import textwrap

import numpy as np
import twins

import erpfast

RANKED = {
    erpfast.trim_mean: twins.trimmed_weights,
    erpfast.winsorized_mean: twins.winsorized_weights,
    erpfast.median: twins.median_weights,
    erpfast.tl_mean: twins.tl_weights,
    erpfast.tanh_mean: twins.tanh_weights,
}


def assert_close(actual, expected, tolerance=None):
    """Compare relative to the size of the data, since any absolute tolerance passes in volts."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    if tolerance is None:
        tolerance = 3e-7 if actual.dtype in (np.float32, np.complex64) else 1e-12
    size = np.abs(expected[np.isfinite(expected)]).max(initial=0)
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * size)


def run_python(code, **options):
    """Run code in a fresh interpreter, and return what it prints."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=300, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def noisy_trials(rng, n_trials=30, n_channels=6, n_times=96, amplitude=2.0):
    """Two responses under correlated noise, in volts."""
    times = np.linspace(0, 1, n_times)
    waves = np.exp(-0.5 * ((times - [[0.3], [0.6]]) / [[0.04], [0.1]]) ** 2)
    mixing = np.eye(n_channels) + 0.3 * rng.standard_normal((n_channels, n_channels))
    noise = mixing @ erpfast.simulate.noise((n_trials, n_channels, n_times), 100, random_state=rng)
    return 1e-5 * (noise + amplitude * rng.standard_normal((n_channels, 2)) @ waves)


def make_epochs(rng, n_trials=40, types=("eeg",) * 6, names=("a", "b"), **options):
    import mne

    data = noisy_trials(rng, n_trials, len(types), 101)
    data[:, np.isin(types, ["mag", "grad"])] *= 1e-8
    info = mne.create_info([f"Ch{i}" for i in range(len(types))], 100.0, list(types))
    codes = np.arange(n_trials) % len(names) + 1
    events = np.c_[np.arange(n_trials) * 200, np.zeros(n_trials, int), codes]
    event_id = {name: code for code, name in enumerate(names, 1)}
    return mne.EpochsArray(data, info, events, -0.2, event_id, **options)
