from collections.abc import Sequence

from .._base.types import Array

POINTS_PER_TILE: int
LINKS_PER_ROUND: int

class Grid:
    def __init__(self, starts: Array, offsets: Array, n_times: int) -> None: ...
    def label(self, chosen: Array) -> Array: ...
    def enhance(self, heights: Array) -> Array: ...

class Statistic:
    def __init__(
        self,
        tiles: Array,
        n_points: int,
        sizes: Sequence[int],
        *,
        scales: Array | None = None,
        order: Array | None = None,
        cuts: Sequence[int] = (0, 0),
    ) -> None: ...
    def at_every_point(self, arrangements: Array) -> Array: ...
    def largest(self, arrangements: Array, two_sided: bool) -> Array: ...
    def largest_mass(
        self, arrangements: Array, two_sided: bool, grid: Grid, threshold: float
    ) -> Array: ...
    def largest_tfce(self, arrangements: Array, two_sided: bool, grid: Grid) -> Array: ...
