import numpy as np
from numpy.typing import NDArray

def rank_means(
    values: NDArray[np.floating],
    draws: NDArray[np.intp] | None,
    weights: NDArray[np.float64],
    totals: NDArray[np.float64],
    gap_weights: NDArray[np.float64] | None,
    gap_starts: NDArray[np.intp],
    counts_seen: NDArray[np.uint8],
    out: NDArray[np.floating],
    only_gaps: bool,
) -> None: ...
def row_means(
    rows: NDArray[np.floating],
    weights: NDArray[np.float64],
    totals: NDArray[np.float64],
    first: int,
    stop: int,
    out: NDArray[np.floating],
) -> bool: ...
