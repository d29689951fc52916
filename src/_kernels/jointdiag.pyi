from collections.abc import Iterable

from .._core.types import Array

def diagonalize(
    problems: Iterable[Array], shape: tuple[int, int, int], tol: float, max_sweeps: int
) -> tuple[Array, Array]: ...
