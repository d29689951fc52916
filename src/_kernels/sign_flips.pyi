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
def score_paths(
    groups: Array,
    bins: Array,
    scatter: Array,
    sizes: Array,
    ridge: float,
    scores: Array,
    lengths: Array,
) -> None: ...
