"""What this installation is, and what it runs on."""

import platform

from .. import _kernels

VERSION = "0.3.0"


def show_config() -> None:
    """Print the version, the instruction set and threads in use, and the libraries found.

    ``OMP_NUM_THREADS`` and threadpoolctl set the threads. ``ERPFAST_SIMD`` (``baseline``,
    ``avx2`` or ``avx512``) caps the instruction set, and is read at import.
    """
    from importlib import metadata

    runtime = _kernels.runtime
    available = ", ".join(runtime.instruction_sets())
    openmp = "OpenMP" if runtime.has_openmp() else "built without OpenMP"
    rows = {
        "erpfast": VERSION,
        "python": f"{platform.python_version()} on {platform.system()} {platform.machine()}",
        "instruction set": f"{_kernels.instruction_set} (this CPU has: {available})",
        "threads": f"{runtime.max_threads()} ({openmp})",
    }
    for name in ("numpy", "scipy", "pywavelets", "threadpoolctl", "mne", "distributed"):
        try:
            rows[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            rows[name] = "not installed"
    for name, value in rows.items():
        print(f"{name + ':':17}{value}")
