from .._core.types import Array

N_SAMPLES: int

def describe(
    sketches: Array, starts: Array, shares: Array, is_used: Array, *, as_units: bool
) -> tuple[Array, Array, Array]: ...
