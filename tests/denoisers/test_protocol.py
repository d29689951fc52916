"""What every denoiser has in common, scikit-learn's protocol included."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_close, noisy_trials

import erpfast

KINDS = [erpfast.ERPSUB, erpfast.RegularizedSOBI, erpfast.EASA, erpfast.WaSDe, erpfast.Wiener]
every_kind = pytest.mark.parametrize("kind", KINDS)


@every_kind
def test_one_waveform_is_filtered_as_a_trial_is(rng, kind):
    x = noisy_trials(rng)
    model = kind().fit(x)
    assert_close(model.transform(x[3]), model.transform(x)[3])
    if kind is not erpfast.WaSDe:
        assert_close(model.transform(x.mean(axis=0)), model.transform(x).mean(axis=0))


@pytest.mark.parametrize("kind", KINDS[:3])
def test_offsets_are_added_back(rng, kind):
    x, offsets = noisy_trials(rng), 1e-3 * rng.standard_normal((30, 6, 1))
    assert_close(kind().fit_transform(x + offsets) - offsets, kind().fit_transform(x), 1e-8)


@every_kind
@pytest.mark.parametrize("baseline", [False, True])
def test_channel_offsets_change_nothing_else(rng, kind, baseline):
    x, offsets = noisy_trials(rng), np.resize([5e-3, 0, -5e-3], (6, 1))
    x -= baseline * x[..., :20].mean(axis=2, keepdims=True)
    assert_close(kind().fit_transform(x + offsets) - offsets, kind().fit_transform(x), 1e-8)


@every_kind
def test_what_conditions_are_called_does_not_matter(rng, kind):
    x, y = noisy_trials(rng), np.arange(30) % 3 == 0
    expected = kind().fit_transform(x, y)
    for labels in (np.where(y, "a", "b"), [7.5 if label else "x" for label in y]):
        assert_close(kind().fit_transform(x, labels), expected, 1e-8)
    assert_close(kind().fit_transform(x, ["same"] * 30), kind().fit_transform(x))


@every_kind
def test_a_condition_of_one_trial_is_no_obstacle(rng, kind):
    x = noisy_trials(rng)
    assert np.isfinite(kind().fit_transform(x, np.arange(30) == 4)).all()


@pytest.mark.parametrize("kind", [*KINDS[:3], erpfast.Wiener])
def test_a_few_identical_trials_do_not_take_over_the_fit(kind):
    x = erpfast.simulate.recording(n_trials=100, n_channels=8, artifacts=0)
    trials, rare = x.trials[np.r_[0, 0, 0, 3:100]], np.arange(100) < 3
    mean = trials[~rare].mean(axis=0)
    errors = [np.sum((m - x.truth) ** 2) for m in (kind().fit(trials, rare).transform(mean), mean)]
    alone = np.sum((kind().fit(trials[~rare]).transform(mean) - x.truth) ** 2)
    assert errors[0] < max(errors[1], 2 * alone)


@every_kind
def test_errors(rng, kind):
    x = noisy_trials(rng)
    with pytest.raises(ValueError, match="not fitted"):
        kind().transform(x)
    with pytest.raises(ValueError, match=r"needs at least \d trials; got 1"):
        kind().fit(x[:1])
    with pytest.raises(ValueError, match="each of 30 trials"):
        kind().fit(x, [0, 1])
    with pytest.raises(ValueError, match="no label for trial 2"):
        kind().fit(x, np.where(np.arange(30) == 2, np.nan, 1))
    with pytest.raises(ValueError, match="Invalid parameter 'size'"):
        kind().set_params(size=1)
    model = kind().fit(x)
    with pytest.raises(ValueError, match="fitted to 6 channels"):
        model.transform(x[:, :5])
    with pytest.raises(ValueError, match="NaN at channel 0, sample 0"):
        model.transform(x[0] * np.nan)
    before = model.transform(x)
    with pytest.raises(ValueError, match="NaN at"):
        model.fit(x[:, :3] * np.nan)
    np.testing.assert_array_equal(model.transform(x), before)


@every_kind
def test_in_a_pipeline_under_cross_validation(rng, kind):
    pytest.importorskip("sklearn")
    from sklearn.base import clone
    from sklearn.exceptions import NotFittedError
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import cross_val_score
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer
    from sklearn.utils.validation import check_is_fitted

    x, y = noisy_trials(rng, 40), np.arange(40) % 2
    x[y == 1] *= -1
    flatten = FunctionTransformer(lambda trials: 1e5 * trials.reshape(len(trials), -1))
    pipeline = make_pipeline(kind(), flatten, LogisticRegression())
    assert cross_val_score(pipeline, x, y, cv=3, error_score="raise").mean() > 0.9
    alone = make_pipeline(kind()).fit(x, y)
    assert alone.transform(x).shape == x.shape
    assert type(alone[0]).__name__ in alone._repr_html_()
    with pytest.raises(NotFittedError):
        check_is_fitted(clone(alone[0]))


def test_parameters_and_repr():
    model = erpfast.EASA(mu=2.0).set_params(rank=3)
    assert model.get_params() == {"window": None, "mu": 2.0, "rank": 3}
    assert repr(model) == "EASA(mu=2.0, rank=3)"


@every_kind
def test_pickles_name_nothing_private(rng, kind):
    x = noisy_trials(rng)
    model = kind().fit(x)
    stored = pickle.dumps(model)
    assert b"erpfast." not in stored
    np.testing.assert_array_equal(pickle.loads(stored).transform(x), model.transform(x))
    with pytest.raises(ValueError, match="from a later erpfast"):
        kind().__setstate__(model.__getstate__() | {"_format": 99})


@every_kind
def test_a_state_stored_in_format_1_still_filters_alike(kind):
    """The file is a promise to users: add to it for a new format, and never write it again."""

    def arrays(entry):
        return np.array(entry["array"]) if "array" in entry else entry

    stored = json.loads(Path(__file__).with_name("format1.json").read_text(), object_hook=arrays)
    model = kind.__new__(kind)
    model.__setstate__(stored[kind.__name__]["state"])
    assert_close(model.transform(stored["input"]), stored[kind.__name__]["output"], 1e-9)
