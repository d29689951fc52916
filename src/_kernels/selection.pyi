from .._core.types import Array

def band_means(
    values: Array,
    offsets: Array,
    weights: Array,
    total: float,
    first: int,
    last: int,
    sample: Array,
    span: tuple[int, int],
    capacity: int,
    out: Array,
) -> None: ...
