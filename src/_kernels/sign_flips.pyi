from .._core.types import Array

N_BATCHES: int
N_FEATURES: int
PATH_PADDING: int

def add_sweeps(
    sweeps: Array,
    codes: Array,
    basis: Array,
    groups: Array,
    bins: Array,
    scatter: Array,
    batches: Array,
) -> None: ...
