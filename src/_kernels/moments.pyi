from .._core.types import Array

def describe(
    trials: Array,
    *,
    groups: Array | None = None,
    n_groups: int = 0,
    about: Array | None = None,
    count_repeats: bool = False,
) -> tuple[Array, Array, Array, Array]: ...
def weighted_sum(trials: Array, weights: Array) -> Array: ...
def inverse_variance_mean(
    trials: Array, residual: bool, max_weight: float
) -> tuple[Array, Array, Array, Array]: ...
def scatter(trials: Array, members: Array, lags: int, *, centred: bool = True) -> Array: ...
