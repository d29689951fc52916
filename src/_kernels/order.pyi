import numpy as np
from numpy.typing import NDArray

def rank_means(
    values: NDArray[np.floating],
    draws: NDArray[np.intp] | None,
    weights: NDArray[np.float64],
    totals: NDArray[np.float64],
    spare: NDArray[np.float64] | None,
    spare_at: NDArray[np.intp],
    counts_seen: NDArray[np.uint8],
    out: NDArray[np.floating],
    only_spare: bool,
) -> None: ...
def row_means(
    rows: NDArray[np.floating],
    weights: NDArray[np.float64],
    totals: NDArray[np.float64],
    first: int,
    stop: int,
    out: NDArray[np.floating],
) -> bool: ...
