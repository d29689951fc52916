"""Every method on real recordings, which are not part of the project."""

import numpy as np
import pytest

import erpfast
from erpfast._averages import AVERAGES
from erpfast._denoisers import DENOISERS


@pytest.mark.filterwarnings("ignore:weighted_mean gave no", "ignore:ERPSUB found no response")
def test_every_method_runs_on_every_recording(shared):
    files = sorted((shared / "recordings").glob("*.npz"))
    assert files
    for file in files:
        epochs = erpfast.read_epochs(file)[:40]
        np.testing.assert_allclose(epochs.times, np.load(file)["times"], atol=1e-6)
        for method, denoiser in [*((m, None) for m in AVERAGES), *(("tl", d) for d in DENOISERS)]:
            evoked = erpfast.average(epochs, method, denoiser=denoiser)
            assert 0 < evoked.data.std() < epochs.get_data().std()


@pytest.mark.filterwarnings("ignore:Gross artifacts")  # which get through to the plain mean
def test_the_adaptive_mean_beats_the_mean_on_every_recording(shared, rng):
    for file in sorted((shared / "recordings").glob("*.npz")):
        trials = np.load(file)["data"]
        noise = (trials - erpfast.trim_mean(trials, 0.1)) * rng.choice([-1, 1], (len(trials), 1, 1))
        draws = [noise[rng.choice(len(noise), 10, replace=False)] for _ in range(30)]
        adaptive, plain = (
            sum(np.sum(erpfast.average(x, m) ** 2) for x in draws) for m in ("adaptive", "mean")
        )
        assert adaptive < plain, file.name


def test_the_n400(shared):
    epochs = erpfast.read_epochs(shared / "files" / "subject04-epo.fif")
    row = erpfast.measure(
        epochs, (0.3, 0.5), picks=["Cz", "Pz"], contrast=("unrelated", "related")
    ).iloc[2]
    assert row.value < -3 * row.sme < 0
