from .._core.types import Array

class Residuals:
    def __init__(
        self,
        trials: Array,
        members: Array,
        starts: Array,
        centres: Array,
        amplitudes: Array | None = None,
        nuisance: Array | None = None,
    ) -> None: ...
    def describe(self, with_own: bool) -> Array: ...
    def split(
        self,
        units: Array,
        edges: Array,
        spans: Array,
        rises: Array,
        sketched: Array,
        sketch_length: int,
    ) -> tuple[Array, Array, Array, Array]: ...
    def sum(
        self, knots: Array, spans: Array | None = None, rises: Array | None = None
    ) -> Array: ...
    def weigh(
        self,
        knots: Array,
        spans: Array,
        rises: Array,
        totals: Array,
        means: Array,
        edges: Array,
        mixing: Array,
        rows: Array,
    ) -> Array: ...
