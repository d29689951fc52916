from .._base.types import Array

def pool_power(trials: Array, basis: Array, shares: Array) -> tuple[Array, Array]: ...
def weigh(
    trials: Array, knots: Array, basis: Array, gains: Array, *, in_place: bool
) -> tuple[Array, Array]: ...
def scale_rows(
    trials: Array,
    by_channel: Array,
    by_sample: Array,
    out: Array,
    about: Array | None = None,
    offsets: Array | None = None,
) -> None: ...
