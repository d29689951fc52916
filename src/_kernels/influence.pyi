from .._core.types import Array

def pseudo_trials(
    trials: Array, members: Array, shares: Array, slopes: Array
) -> tuple[Array, Array]: ...
