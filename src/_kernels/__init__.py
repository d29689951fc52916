"""The compiled kernels, each loaded on first use in the build that suits this CPU.

Merely importing a wider build would kill an older CPU, so only ``runtime`` is
ever imported by name.
"""

import os
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TYPE_CHECKING

from . import runtime

if TYPE_CHECKING:
    from . import (
        clusters,
        influence,
        jointdiag,
        moments,
        order,
        permute,
        regression,
        residuals,
        reweight,
        running,
        selection,
        sign_flips,
        signals,
        sketches,
        subspace,
        wavelets,
    )
    from . import order as order32
    from . import path_scores as path_scores32
    from . import selection as selection32
    from . import signals as signals32
    from . import unmixing as unmixing32

__all__ = [
    "clusters",
    "influence",
    "instruction_set",
    "jointdiag",
    "moments",
    "order",
    "order32",
    "path_scores32",
    "permute",
    "regression",
    "residuals",
    "reweight",
    "running",
    "runtime",
    "selection",
    "selection32",
    "sign_flips",
    "signals",
    "signals32",
    "sketches",
    "subspace",
    "unmixing32",
    "wavelets",
]


def _choose(cap: str) -> str:
    known = ("baseline", "avx2", "avx512")
    if cap.lower() not in known:
        raise ValueError(f"ERPFAST_SIMD={cap!r} is unknown. Use {', '.join(known)}, or unset it.")
    return runtime.instruction_sets()[: known.index(cap.lower()) + 1][-1]


instruction_set = _choose(os.environ.get("ERPFAST_SIMD") or "avx512")


@cache
def _load(name: str, build: str) -> ModuleType:
    if build == "avx512" and find_spec(f"{__name__}.{name}_{build}") is None:
        build = "avx2"  # a kernel that gains nothing from AVX-512 is not built for it
    return import_module(f"{__name__}.{name}_{build}")


if not TYPE_CHECKING:

    def __getattr__(name: str) -> ModuleType:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return _load(name, instruction_set)
