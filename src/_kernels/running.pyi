from .._core.types import Array

MAX_CHUNK: int
N_GROUP_FIELDS: int
N_GROUPS: int
N_KNOTS: int
N_SUMS: int

def padded_length(n_times: int) -> int: ...
def add_to_average(
    sweeps: Array,
    n_sweeps: int,
    n_before: int,
    knots: Array,
    groups: Array,
    sums: Array,
    feedback: Array,
) -> None: ...
