"""Growth with size, memory, threads on idle and busy cores, Ctrl-C, and import time."""

import argparse
import os
import signal
import subprocess
import sys
import threading
import time
import timeit
import tracemalloc
import warnings
from contextlib import contextmanager

import numpy as np
from cases import eeg
from tables import print_table
from threadpoolctl import threadpool_limits

import erpfast


def filtered(model):
    return lambda x: model.fit(x).transform(x)


METHODS = {
    "trim_mean": (erpfast.trim_mean, (100, 64, 500)),
    "tl_mean": (erpfast.tl_mean, (100, 64, 500)),
    "weighted_mean": (erpfast.weighted_mean, (100, 64, 500)),
    "adaptive_mean": (erpfast.adaptive_mean, (100, 64, 500)),
    "Wiener fit": (erpfast.Wiener().fit, (100, 64, 500)),
    "WaSDe, fit and transform": (filtered(erpfast.WaSDe()), (60, 64, 512)),
    "WaSDe, no sampling": (filtered(erpfast.WaSDe(n_permutations=None)), (60, 64, 512)),
    "EASA, fit and transform": (filtered(erpfast.EASA()), (60, 64, 512)),
    "ERPSUB fit": (erpfast.ERPSUB().fit, (100, 64, 500)),
    "SOBI fit": (erpfast.RegularizedSOBI().fit, (100, 56, 200)),
}


def times(function, x, seconds=0.5):
    found = []
    while sum(found) < seconds or (len(found) < 2 and sum(found) < 2):
        found.append(timeit.timeit(lambda: function(x), number=1))
    return found


@contextmanager
def busy_cores():
    spinners = [subprocess.Popen([sys.executable, "-S", "-c", "while 1: pass"]) for _ in range(2)]
    try:
        yield
    finally:
        for spinner in spinners:
            spinner.kill()
            spinner.wait()


def by_threads(function, x, summary):
    found = {1: [], 2: []}
    for n_threads in (1, 2, 2, 1):
        with threadpool_limits(n_threads):
            found[n_threads] += times(function, x, 0.25)
    return summary(found[1]), summary(found[2])


def interrupt_delay(function, x, after):
    """Seconds from Ctrl-C to the KeyboardInterrupt."""
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    start = time.perf_counter()
    timer.start()
    try:
        while True:
            function(x)
    except KeyboardInterrupt:
        return time.perf_counter() - start - after


def row(name, function, shape):
    x = eeg(shape)
    function(x)
    one, two = by_threads(function, x, min)
    with busy_cores():
        busy_one, busy_two = by_threads(function, x, np.mean)
    large = np.concatenate([x * (1 + copy / 50) for copy in range(10)])
    with threadpool_limits(2):
        tenfold = min(times(function, large))
        delay = interrupt_delay(function, large, tenfold / 4)
        tracemalloc.start()  # it sees NumPy's arrays and the kernels' scratch
        result = function(x)
        extra = tracemalloc.get_traced_memory()[1] - getattr(result, "nbytes", 0)
        tracemalloc.stop()
    milliseconds = (f"{1e3 * t:.{int(t < 0.1)}f}" for t in (one, two))
    return [
        name,
        shape,
        *milliseconds,
        busy_two / busy_one,
        f"{tenfold / two:.1f}",
        extra / x.nbytes,
        delay,
    ]


def import_seconds():
    code = "import numpy, timeit; print(timeit.timeit('import erpfast', number=1))"
    return min(float(subprocess.check_output([sys.executable, "-c", code])) for _ in range(7))


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    header = ["Method", "Shape", "1 thread, ms", "2 threads, ms", "Busy cores: 2 over 1"]
    header += ["Time at 10 × the trials", "Extra memory / input", "Ctrl-C, s"]
    print_table(header, (row(name, *setup) for name, setup in METHODS.items()))
    print(f"import erpfast, after NumPy: {1e3 * import_seconds():.0f} ms")


if __name__ == "__main__":
    main()
