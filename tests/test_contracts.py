"""The properties that every public method promises, on seeded trials of awkward sizes."""

import pickle
from functools import partial

import numpy as np
import pytest
from helpers import assert_close, noisy_trials
from threadpoolctl import threadpool_limits

import erpfast
from erpfast import _kernels, metrics


def filtered(kind, **options):
    return lambda x: kind(**options).fit_transform(x)


POINTWISE = {
    "trim_mean": erpfast.trim_mean,
    "winsorized_mean": erpfast.winsorized_mean,
    "median": erpfast.median,
    "tl_mean": erpfast.tl_mean,
    "tanh_mean": erpfast.tanh_mean,
    "rank_weighted_mean": lambda x: erpfast.rank_weighted_mean(x, np.arange(len(x))),
    "average tl": partial(erpfast.average, method="tl"),
    "pseudo_trials tl": partial(erpfast.pseudo_trials, method="tl"),
    "average mean": partial(erpfast.average, method="mean"),
}
MIXING = {
    "weighted_mean": erpfast.weighted_mean,
    "weighted_mean total": partial(erpfast.weighted_mean, variance="total"),
    "adaptive_mean": erpfast.adaptive_mean,
    "average": erpfast.average,
    "ERPSUB": filtered(erpfast.ERPSUB, n_components=2),
    "SOBI": filtered(erpfast.RegularizedSOBI, regularization=0.5, lags=4),
    "EASA": filtered(erpfast.EASA),
    "WaSDe": filtered(erpfast.WaSDe, n_permutations=None),
    "Wiener": filtered(erpfast.Wiener),
    "average wiener": partial(erpfast.average, method="adaptive", denoiser="wiener"),
    "pseudo_trials weighted": partial(erpfast.pseudo_trials, method="weighted"),
    "progressive_average": lambda x: metrics.progressive_average(x)[-1],
}
RANDOM = {
    "tune": lambda x: erpfast.tune(x, "tl")(x),
    "ERPSUB choosing": filtered(erpfast.ERPSUB),
    "SOBI choosing": filtered(erpfast.RegularizedSOBI, lags=4),
    "WaSDe sampling": filtered(erpfast.WaSDe, n_permutations=100),
    "denoise": partial(erpfast.denoise, denoiser="easa"),
    "average by": lambda x: erpfast.average(x, denoiser="erpsub", by=np.arange(len(x)) % 2)[1],
}
METHODS = POINTWISE | MIXING | RANDOM
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
not_pointwise = pytest.mark.parametrize("name", [*MIXING, *RANDOM])


@pytest.fixture(params=[(9, 1, 37), (14, 5, 64), (33, 9, 101)], ids=str)
def x(request, rng):
    return noisy_trials(rng, *request.param)


@every_method
def test_units_do_not_matter(method, x):
    expected = method(x)
    for factor in (1e-15, 3.7, 1e15):
        assert_close(method(x * factor) / factor, expected, 1e-8)


@every_method
def test_sign_and_units_do_not_matter_in_float32(method, x):
    single = (x * 1e5).astype(np.float32)
    expected = method(single)
    assert expected.dtype == np.float32
    assert_close(expected, method(single.astype(float)), 1e-4)
    for factor in (2.0**-50, 2.0**50):
        assert_close(method(single * np.float32(factor)) / np.float32(factor), expected, 1e-5)


@every_method
def test_inputs_are_never_changed(method, x):
    before = x.copy()
    result = method(x)
    np.testing.assert_array_equal(x, before)
    assert not np.shares_memory(result, x)
    x.flags.writeable = False  # which also shows a change that is undone before the return
    np.testing.assert_array_equal(method(x), result)


@every_method
def test_layout_and_byte_order_do_not_matter(method, x, tmp_path):
    expected = method(x)
    np.save(tmp_path / "x.npy", x)
    unaligned = np.frombuffer(b"\0" + x.tobytes(), float, offset=1).reshape(x.shape)
    views = [
        x.tolist(),
        np.asfortranarray(x),
        x.astype(">f8"),
        np.ma.array(x),
        np.repeat(x, 2, axis=2)[..., ::2],
        x[::-1, ::-1, ::-1].copy()[::-1, ::-1, ::-1],
        np.load(tmp_path / "x.npy", mmap_mode="r"),
        unaligned,
    ]
    for view in views:
        result = method(view)
        assert type(result) is np.ndarray
        assert result.dtype == np.dtype(float)
        assert_close(result, expected, 1e-9)


@every_method
def test_integers_give_float64(method, x):
    counts = (x * 2e7).astype(np.int16)
    assert method(counts).dtype == np.float64
    assert_close(method(counts), method(counts.astype(float)))
    assert method(x.astype(">f4")).dtype == np.dtype(np.float32)


@pytest.mark.parametrize("name", [*POINTWISE, *MIXING])
def test_order_of_trials_and_channels_does_not_matter(name, x, rng):
    trials, channels = rng.permutation(len(x)), rng.permutation(x.shape[1])
    expected = METHODS[name](x)[..., channels, :]
    expected = expected[trials] if expected.ndim == 3 else expected
    assert_close(METHODS[name](x[trials][:, channels]), expected, 1e-3 if name == "SOBI" else 1e-9)


@every_method
def test_same_bits_for_any_thread_count(method, rng):
    x, results = noisy_trials(rng, 50, 12, 400), []
    for n_threads in (1, 2, 5):
        with threadpool_limits(n_threads, "openmp"), threadpool_limits(1, "blas"):
            results.append(method(x))
    np.testing.assert_array_equal(results[0], results[1])
    np.testing.assert_array_equal(results[0], results[2])


@every_method
def test_every_instruction_set_agrees(method, x, instruction_set, monkeypatch):
    result = method(x)
    monkeypatch.setattr(_kernels, "instruction_set", "baseline")
    assert_close(result, method(x), 1e-8)


@every_method
def test_global_random_state_is_left_alone(method, rng):
    x, before = noisy_trials(rng), pickle.dumps(np.random.get_state())  # noqa: NPY002
    np.testing.assert_array_equal(method(x), method(x))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@every_method
@pytest.mark.parametrize("level", [0, 3e-3])
def test_flat_channels_pass_through(method, level, rng):
    x = noisy_trials(rng)
    x[:, 2] = level
    result = method(x)
    assert np.isfinite(result).all()
    np.testing.assert_allclose(result[..., 2, :], level, rtol=1e-12)


@every_method
@pytest.mark.filterwarnings("ignore:ERPSUB found no response")
def test_all_flat_and_identical_trials(method, rng):
    assert not method(np.zeros((10, 3, 40))).any()
    assert np.isfinite(method(np.repeat(noisy_trials(rng, 1), 10, axis=0))).all()


@not_pointwise
@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_values_that_are_not_finite_are_located(name, value, rng):
    x = noisy_trials(rng)
    x[7, 2, 31] = value
    with pytest.raises(ValueError, match=r"(NaN|-inf) at trial 7, channel 2, sample 31"):
        METHODS[name](x)


@not_pointwise
def test_masks_complex_data_and_no_trials_are_refused(name, rng):
    x = noisy_trials(rng)
    with pytest.raises(ValueError, match="masked values"):
        METHODS[name](np.ma.masked_greater(x, 2e-5))
    with pytest.raises(TypeError, match="must be real"):
        METHODS[name](x * 1j)
    with pytest.raises(ValueError, match=r"at least|needs samples"):
        METHODS[name](x[:0])


@pytest.mark.parametrize("name", [n for n in [*MIXING, *RANDOM] if n != "progressive_average"])
def test_one_channel_without_its_axis_gets_a_hint(name, rng):
    with pytest.raises(ValueError, match=r"x\[:, None\]"):
        METHODS[name](noisy_trials(rng)[:, 0])


@pytest.mark.parametrize("name", [*MIXING, "WaSDe sampling", "ERPSUB choosing"])
@pytest.mark.parametrize(
    "shape", [(3, 1, 5), (3, 40, 6), (4, 2, 2), (5, 3, 1), (3, 130, 17)], ids=str
)
@pytest.mark.filterwarnings("ignore:ERPSUB found no response", "ignore:weighted_mean gave no")
def test_tiny_and_wide_shapes_work_or_say_why_not(name, shape, rng):
    x = rng.standard_normal(shape)
    if (name == "SOBI" and shape[2] <= 4) or (name == "EASA" and shape[2] < 2):
        with pytest.raises(ValueError, match=f"trials have {shape[2]} samples"):
            METHODS[name](x)
    else:
        result = METHODS[name](x)
        assert result.shape[-2:] == shape[1:]
        assert np.isfinite(result).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda z: erpfast.adaptive_mean(z(5, 5000, 9)), "at most 1,024 channels"),
        (lambda z: erpfast.ERPSUB().fit(z(5, 5000, 9)), "at most 1,024 channels"),
        (lambda z: erpfast.Wiener().fit(z(5, 5000, 9)), "at most 1,024 channels"),
        (lambda z: erpfast.RegularizedSOBI().fit(z(5, 600, 99)), "at most 512 channels"),
        (lambda z: erpfast.RegularizedSOBI(lags=10**4).fit(z(5, 2, 10**5)), "from 1 to 200"),
        (lambda z: erpfast.EASA().fit(z(5, 2, 10**6)), "from 2 to 2,048"),
        (lambda z: erpfast.WaSDe(n_permutations=10**6).fit(z(5, 2, 99)), "from 1 to 100,000"),
        (lambda z: erpfast.WaSDe(level=99).fit(z(5, 2, 99)), "from 1 to 20"),
        (lambda z: erpfast.WaSDe().fit(z(10**6, 2, 1000)), "too many to shuffle"),
    ],
)
def test_limits(call, message):
    with pytest.raises(ValueError, match=message):
        call(lambda *shape: np.broadcast_to(0.0, shape))
