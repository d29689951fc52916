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
