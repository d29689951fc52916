from .._core.types import Array

def resample(
    block: Array, scales: Array, centres: Array, phases: Array, taps: Array, out: Array
) -> None: ...
def convolve(
    data: Array,
    rows: Array,
    offsets: Array,
    before: Array,
    after: Array,
    gains: Array,
    roots: Array,
    keeps_offset: bool,
) -> None: ...
def cut(
    data: Array,
    starts: Array,
    phases: Array,
    firsts: Array,
    lasts: Array,
    taps: Array,
    n_times: int,
) -> Array: ...
