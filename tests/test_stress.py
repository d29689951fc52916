"""Fork, threads, Ctrl-C, leaks, huge arrays and failed allocations."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import noisy_trials, run_python
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_info

import erpfast
from erpfast._core.threads import single_threaded_blas

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's memory limits")
unsanitized = pytest.mark.skipif(
    "ASAN_OPTIONS" in os.environ, reason="the address sanitizer takes over allocation"
)

EVERY_KERNEL = """
import numpy as np, erpfast
def every_kernel(x):
    gappy = np.where(x > 2 * x.std(), np.nan, x)
    models = [erpfast.ERPSUB(n_components=2), erpfast.EASA(), erpfast.WaSDe(n_permutations=40),
              erpfast.RegularizedSOBI(regularization=0.5, lags=3), erpfast.Wiener()]
    return np.array([
        erpfast.tl_mean(gappy, nan_policy="omit"), erpfast.weighted_mean(x),
        *(model.fit(x).transform(x[0]) for model in models),
    ])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="fork is safe on Linux only")
def test_a_forked_child_and_its_parent_both_go_on():
    run_python(
        EVERY_KERNEL
        + """
import os, signal
x = erpfast.simulate.recording().trials
expected = every_kernel(x)
for _ in range(2):
    if (child := os.fork()) == 0:
        signal.alarm(100)
        os._exit(int(not np.array_equal(every_kernel(x), expected)))
    assert np.array_equal(every_kernel(x), expected)
    assert os.waitpid(child, 0)[1] == 0
"""
    )


def test_eight_threads_at_once(rng):
    namespace = {}
    exec(EVERY_KERNEL, namespace)
    inputs = [noisy_trials(rng, 30 + i, 8, 200) for i in range(16)]
    expected = [namespace["every_kernel"](x) for x in inputs]
    limits = [library["num_threads"] for library in threadpool_info()]
    with ThreadPoolExecutor(8) as pool:
        np.testing.assert_array_equal(list(pool.map(namespace["every_kernel"], inputs)), expected)
    assert [library["num_threads"] for library in threadpool_info()] == limits


def test_blas_gets_its_threads_back_when_the_first_thread_in_is_not_the_last_out():
    def blas_threads():
        return {lib["num_threads"] for lib in threadpool_info() if lib["user_api"] == "blas"}

    before, second = blas_threads(), single_threaded_blas()
    with ThreadPoolExecutor(1) as other:
        with single_threaded_blas():
            assert blas_threads() == {1}
            other.submit(second.__enter__).result()
        other.submit(second.__exit__, None, None, None).result()
    assert blas_threads() == before


@posix
@pytest.mark.parametrize(
    "call",
    [
        "erpfast.tl_mean(np.broadcast_to(noise(1000, 1, 500), (1000, 200_000, 500)))",
        "erpfast.WaSDe(n_permutations=100_000).fit(noise(3000, 2, 2000))",
        "erpfast.RegularizedSOBI(tol=1e-12).fit(noise(20, 200, 300))",
        "erpfast.EASA(window=1000).fit(np.broadcast_to(noise(40, 1, 5000), (40, 2000, 5000)))",
        "erpfast.adaptive_mean(np.broadcast_to(noise(1, 700, 30), (3000, 700, 30)))",
    ],
    ids=["order", "permute", "jointdiag", "subspace", "adaptive"],
)
def test_ctrl_c_stops_a_call_that_would_take_minutes(call):
    output = run_python(
        f"""
        import os, signal, threading, numpy as np, scipy.linalg, scipy.fft, pywt, erpfast
        noise = lambda *shape: np.random.default_rng(0).standard_normal(shape)
        signal.signal(signal.SIGINT, signal.default_int_handler)
        signal.alarm(60)
        threading.Timer(1.0, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {call}
        except KeyboardInterrupt:
            print("stopped", erpfast.median([1, 2, 9]))
        """
    )
    assert output == "stopped 2.0\n"


@unsanitized
def test_calls_leak_nothing():
    """One object in each round, or 625 bytes, is enough to fail."""
    pytest.importorskip("psutil")
    run_python(
        EVERY_KERNEL
        + """
import ctypes, gc, sys, psutil
x = erpfast.simulate.recording(n_trials=8, n_channels=2).trials[..., 60:100].copy()
class Mallinfo(ctypes.Structure):
    _fields_ = [("sizes", ctypes.c_size_t * 10)]
mallinfo = getattr(ctypes.CDLL(None), "mallinfo2", None) if sys.platform == "linux" else None
def bytes_in_use():
    if mallinfo is None:
        return psutil.Process().memory_info().rss
    mallinfo.restype = Mallinfo
    sizes = mallinfo().sizes
    return sizes[4] + sizes[7]  # in blocks of their own, and on the heap
def state_after(rounds):
    for _ in range(rounds):  # 12 calls, and one that fails
        every_kernel(x)
        try:
            erpfast.adaptive_mean(x * np.nan)
        except ValueError:
            pass
    # CPython's cache of attribute lookups keeps up to 4,096 names alive, and fills by chance.
    (getattr(sys, "_clear_internal_caches", None) or sys._clear_type_cache)()
    gc.collect()
    counts = sys.getallocatedblocks(), sys.getrefcount(x), psutil.Process().num_threads()
    return np.array([bytes_in_use(), *counts])
rounds = 800 if mallinfo is None else 100  # resident memory is a coarser gauge than glibc's own
before = state_after(rounds // 4)
growth = state_after(rounds) - before
assert (growth <= [625 * rounds, 40, 0, 0]).all(), growth
"""
    )


@linux
def test_values_that_lie_over_2_to_the_31_apart(tmp_path, rng):
    """A sparse file, so that it takes neither disk nor memory."""
    x = np.lib.format.open_memmap(tmp_path / "huge.npy", "w+", np.float32, (9, 2**14 + 3, 2**14))
    ends = x[:, :: x.shape[1] - 1]
    assert 8 * ends.strides[0] > 2**31 * x.itemsize
    ends[:] = rng.standard_normal(ends.shape)
    np.testing.assert_array_equal(erpfast.median(ends), np.median(ends, axis=0))
    del x, ends
    (tmp_path / "huge.npy").unlink()


def test_an_array_of_over_2_to_the_31_values(rng):
    """Each channel is the one before it, shifted by a sample, so that it takes little memory."""
    rows = rng.standard_normal((64, 2**14 + 2**11 + 2), np.float32)
    x = sliding_window_view(rows, 2**14, axis=1)
    assert x.size > 2**31
    expected = sliding_window_view(erpfast.median(rows), 2**14)
    np.testing.assert_array_equal(expected[-1], np.median(x[:, -1], axis=0))
    assert np.array_equal(erpfast.median(x), expected)


@linux
@unsanitized
def test_a_failed_allocation_is_a_memory_error():
    output = run_python(
        """
        import resource, numpy as np, erpfast
        from erpfast import _kernels
        long = np.broadcast_to(np.float32(1), (3, 1, 2**28))
        wide = np.broadcast_to(np.float32(1), (3, 2**14, 2**18))
        calls = [
            lambda: _kernels.moments.scatter(long, np.arange(3), 1),  # the kernel's own scratch
            lambda: erpfast.tl_mean(wide),
            lambda: erpfast.weighted_mean(wide),
            lambda: erpfast.adaptive_mean(long),
        ]
        erpfast.adaptive_mean(erpfast.simulate.recording().trials)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
        for call in calls:
            try:
                call()
            except MemoryError as error:
                print("scratch" in str(error))
        print(erpfast.median([1, 2, 9]))
        """
    )
    assert output.split() == ["True", "False", "False", "False", "2.0"]
