"""What the permutation test promises, like every kernel, whatever its options."""

import itertools
import os
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import permutation_twins as twins
import pytest
from helpers import assert_close, run_python
from threadpoolctl import threadpool_limits

from erpfast import _kernels
from erpfast.stats import permutation_test

TESTS = [*itertools.product(["one", "two", "shuffled"], ["t", "trimmed"]), ("model", "t")]
MODEL = {"design": {"group": list("abc" * 5)[:14], "age": np.arange(14)}, "contrast": "group"}


@pytest.fixture(params=list(itertools.product(TESTS, ["tfce", "cluster", "max"])), ids=str)
def run(request):
    (kind, statistic), correction = request.param
    options = {"statistic": statistic, "correction": correction, "n_permutations": 150}
    options |= {"shuffled": {"shuffle_labels": True}, "model": MODEL}.get(kind, {})

    def run(x):
        groups = [x] if kind in ("one", "model") else [x[:6], x[6:]]
        return permutation_test(*groups, adjacency=np.eye(5, k=1), **options)

    return run


@pytest.fixture
def x(rng):
    return rng.standard_normal((14, 5, 41)) + (np.arange(14) < 6)[:, None, None]


def assert_same(test, expected, tolerance=0):
    assert_close(test.statistic, expected.statistic, tolerance)
    assert_close(test.null, expected.null, tolerance)
    np.testing.assert_array_equal(test.p, expected.p)


def test_same_bits_for_any_thread_count_and_instruction_set(run, rng, monkeypatch):
    x = rng.standard_normal((14, 5, 200))
    with threadpool_limits(1, "openmp"):
        expected = run(x)
    for n_threads, build in zip((2, 5, 3), itertools.cycle(_kernels.runtime.instruction_sets())):
        monkeypatch.setattr(_kernels, "instruction_set", build)
        with threadpool_limits(n_threads, "openmp"):
            assert_same(run(x), expected)


def test_units_do_not_matter_even_by_channel(run, x):
    expected = run(x)
    for unit in (1e-15, 3.7, 1e15, np.logspace(-300, 300, 5)[:, None]):
        assert_same(run(x * unit), expected, 1e-12)


@pytest.mark.parametrize("statistic", ["t", "trimmed"])
def test_an_offset_that_both_groups_share_does_not_matter(x, statistic):
    x = np.round(x * 1024) / 1024  # so that adding the offset rounds nothing
    expected, test = (
        permutation_test(y[:6], y[6:], statistic=statistic, n_permutations=99)
        for y in (x, x + 2.0**30)
    )
    assert_same(test, expected, 1e-12)


def test_inputs_are_unchanged_and_their_form_does_not_matter(run, x):
    x = np.round(x * 1000)
    x.flags.writeable = False
    expected = run(x)
    forms = [np.asfortranarray(x), x.astype(">f8"), x.astype("f4"), x.astype("i2"), x.tolist()]
    for form in [*forms, np.ma.array(x), np.repeat(x, 2, axis=2)[..., ::2]]:
        assert_same(run(form), expected)
        np.testing.assert_array_equal(form, x)


def test_several_python_threads_at_once(run, x):
    inputs = [x + shift for shift in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for found, data in zip(list(pool.map(run, inputs)), inputs, strict=True):
            assert_same(found, run(data))


@pytest.mark.parametrize("statistic", ["t", "trimmed"])
@pytest.mark.parametrize("correction", ["tfce", "cluster", "max"])
def test_memory_grows_only_by_the_null(rng, statistic, correction):
    x = rng.standard_normal((40, 1, 8))

    def peak(count):
        tracemalloc.start()
        permutation_test(x, statistic=statistic, correction=correction, n_permutations=count)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    with threadpool_limits(1, "openmp"):
        assert peak(40_000) - peak(10_000) < 30_000 * 2.5 * 8  # the null, and a sorted copy


def test_the_most_subjects_allowed(rng):
    x = rng.standard_normal((10_000, 1, 2))
    for name in ("t", "trimmed"):
        test = permutation_test(x, statistic=name, n_permutations=30)
        assert_close(test.statistic, twins.statistic(name, x), 1e-10)


@pytest.mark.skipif(sys.platform != "linux", reason="fork is safe on Linux only")
def test_fork_and_ctrl_c_without_mne_or_pandas():
    output = run_python(
        """
        import os, signal, sys, threading
        sys.modules.update(dict.fromkeys(["mne", "pandas", "matplotlib"]))
        import numpy as np
        from erpfast.stats import permutation_test
        x = np.random.default_rng(0).standard_normal((30, 8, 4000))
        def short():
            return permutation_test(x[..., :99], statistic="trimmed", n_permutations=200).null
        expected = short()
        signal.alarm(100)
        if (child := os.fork()) == 0:
            signal.alarm(100)
            os._exit(int(not np.array_equal(short(), expected)))
        print(os.waitpid(child, 0)[1])

        signal.signal(signal.SIGINT, signal.default_int_handler)
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            permutation_test(x, n_permutations=10**6)
        except KeyboardInterrupt:
            print("stopped", np.array_equal(short(), expected))
        """,
        env=os.environ | {"OMP_NUM_THREADS": "2"},
    )
    assert output == "0\nstopped True\n"
