from .._core.types import Array

def score_paths(
    groups: Array,
    bins: Array,
    scatter: Array,
    sizes: Array,
    ridge: float,
    scores: Array,
    lengths: Array,
) -> None: ...
