from .._core.types import Array

N_KNOTS: int

def local_power(
    signals: Array, edges: Array, pooling: Array, steps: Array
) -> tuple[Array, Array]: ...
def pool(power: Array, factors: Array, cap: float, band_shares: Array) -> tuple[Array, Array]: ...
def average(
    signals: Array,
    starts: Array,
    lower: Array,
    rises: Array,
    by_band: Array,
    by_moment: Array,
    shared: Array,
    *,
    with_influences: bool,
) -> tuple[Array, Array | None]: ...
