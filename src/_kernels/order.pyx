"""Sort across trials and weight by rank.

Neighbouring columns (time points) sit in the lanes of a vector, so one branch-free
network sorts a tile of LANES columns at once.
"""

cimport cython
from libc.math cimport INFINITY, NAN, isfinite, isnan

from .network cimport MAX_SORT, Ahead, count_pieces, merge_halves, sort
from .panels cimport Columns, column_start, load_panel, tile_rows
from .rank_sums cimport (
    careful_mean, lane_mean, row_mean, select, sparse_sum, trimmed_sum, weighted_sum,
)
from .runtime cimport Job, carve
from .simd cimport (
    LANES, narrow, real, vadd, vall_finite, vec, vif_nan, vload, vset, vstore, vsum, wadd,
    wdiv, wide, widen, wmul,
)


cdef enum:
    LINE = 64
    CACHED_BYTES = 256 * 1024  # smaller inputs are not worth prefetching
    TASK_VALUES = 128 * 1024
    MIN_TASKS = 8  # so that threads finish together
    MIN_HALVED = 16  # fewer trials are sorted whole as quickly
    PANEL_LINES = 8192  # a panel of up to this many cache lines stays in the cache
    MAX_SCRATCH_BYTES = 8 << 20


@cython.final
cdef class _RankSum(Job):
    cdef Columns columns
    cdef Py_ssize_t trial_stride
    cdef const Py_ssize_t[:, ::1] draws
    cdef const double[:, ::1] weights
    cdef const double[::1] totals
    cdef const double[::1] gap_weights
    cdef const Py_ssize_t[::1] gap_starts
    cdef unsigned char[::1] counts_seen
    cdef real[:, :, ::1] out
    cdef bint resample, only_gaps, dense, halves_suffice
    cdef Py_ssize_t n, low, high, n_pieces
    cdef Py_ssize_t n_columns, panel_tiles, task_columns, tasks_per_draw

    cdef void plan(self) noexcept:
        """Flat weights between two ranks, and medians, can do without the last merge."""
        cdef Py_ssize_t i, n = self.n, first = 0, last = n - 1
        while first < last and self.weights[0, first] == 0:
            first += 1
        while first < last and self.weights[0, last] == 0:
            last -= 1
        self.low, self.high = first, n - 1 - last
        self.halves_suffice = (
            self.weights.shape[0] == 1
            and n >= MIN_HALVED
            and (last - first < 2 or self.low + self.high <= n // 2)
            and (last - first < 2 or min(self.weights[0, first], self.weights[0, last]) >= 1)
        )
        self.dense = self.weights.shape[0] == 1
        for i in range(first + 1, last):
            self.halves_suffice &= self.weights[0, i] == 1
            self.dense &= self.weights[0, i] > 0
        self.n_pieces = 2 * count_pieces(n // 2) if self.halves_suffice else count_pieces(n)

    cdef wide sum_halves(self, const vec* rows) noexcept nogil:
        cdef Py_ssize_t n = self.n, first = self.low, last = n - 1 - self.high
        cdef double at_first = self.weights[0, first], at_last = self.weights[0, last]
        cdef wide total = widen(vset(0))
        if last - first >= 2:
            total = trimmed_sum(rows, n, self.low, self.high)
            at_first -= 1
            at_last -= 1
        if at_first > 0:
            total = wadd(total, wmul(widen(select(rows, n, first)), at_first))
        if at_last > 0 and last > first:
            total = wadd(total, wmul(widen(select(rows, n, last)), at_last))
        return total

    cdef bint reduce_whole(
        self, vec* rows, const real* counts, Ahead* ahead, Py_ssize_t draw, Py_ssize_t column
    ) noexcept nogil:
        """Average a tile as if it had no NaN. Return whether that left it fully sorted.

        `counts` is NULL, or has each lane's count of values that were not NaN.
        """
        cdef Py_ssize_t n = self.n, low = self.low, m
        cdef wide total
        if self.halves_suffice:
            sort(rows, n // 2, ahead)
            sort(rows + n // 2, n - n // 2, ahead)
            if self.store(0, draw, column, self.sum_halves(rows)):
                return False
            merge_halves(rows, n)
            self.redo_overflows(rows, counts, 0, draw, column)
            return True
        # Equal halves run the same code, which then stays in the processor's instruction cache.
        rows[n] = vset(INFINITY)
        sort(rows, n + n % 2 if n > MAX_SORT else n, ahead)
        for m in range(self.weights.shape[0]):
            if self.dense:
                total = weighted_sum(rows + low, &self.weights[m, low], n - low - self.high)
            else:
                total = sparse_sum(rows, &self.weights[m, 0], n)
            if not self.store(m, draw, column, total):
                self.redo_overflows(rows, counts, m, draw, column)
        return True

    cdef inline bint store(
        self, Py_ssize_t m, Py_ssize_t draw, Py_ssize_t column, wide total
    ) noexcept nogil:
        """Write a tile's means, and say whether all are finite."""
        cdef vec result = narrow(wdiv(total, self.totals[m]))
        cdef real[LANES] lanes
        cdef Py_ssize_t lane
        if column + LANES <= self.n_columns:
            vstore(&self.out[m, draw, column], result)
        else:
            vstore(lanes, result)
            for lane in range(self.n_columns - column):
                self.out[m, draw, column + lane] = lanes[lane]
        return vall_finite(result)

    cdef void redo_overflows(
        self, const vec* rows, const real* counts, Py_ssize_t m, Py_ssize_t draw, Py_ssize_t column
    ) noexcept nogil:
        cdef Py_ssize_t lane
        for lane in range(min(<Py_ssize_t>LANES, self.n_columns - column)):
            if counts != NULL and counts[lane] < self.n:
                continue
            if not isfinite(self.out[m, draw, column + lane]):
                self.out[m, draw, column + lane] = <real>careful_mean(
                    <const real*>rows + lane, LANES, &self.weights[m, 0], self.n, self.totals[m]
                )

    cdef void reduce_gapped(
        self, vec* rows, Ahead* ahead, Py_ssize_t draw, Py_ssize_t column
    ) noexcept nogil:
        """Average a tile in which each lane may have its own count. NaNs sort last."""
        cdef Py_ssize_t n = self.n, i, m, lane, count
        cdef Py_ssize_t n_lanes = min(<Py_ssize_t>LANES, self.n_columns - column)
        cdef real[LANES] counts
        cdef const double* weights
        cdef vec present = vset(0)
        cdef bint any_whole = False, any_gap = False
        for i in range(n):
            present = vadd(present, vif_nan(rows[i], vset(0), vset(1)))
            rows[i] = vif_nan(rows[i], vset(INFINITY), rows[i])
        vstore(counts, present)
        for lane in range(n_lanes):
            count = <Py_ssize_t>counts[lane]
            any_whole |= count == n and not self.only_gaps
            any_gap |= count < n and self.gap_starts[count] >= 0

        if any_whole:
            if not self.reduce_whole(rows, counts, ahead, draw, column) and any_gap:
                merge_halves(rows, n)
        elif any_gap:
            sort(rows, n, ahead)

        for lane in range(n_lanes):
            count = <Py_ssize_t>counts[lane]
            if count == n:
                continue
            if self.gap_starts[count] >= 0:
                weights = &self.gap_weights[self.gap_starts[count]]
                self.out[0, draw, column + lane] = <real>lane_mean(
                    <const real*>rows + lane, weights, count, weights[count]
                )
            elif not self.only_gaps:
                for m in range(self.out.shape[0]):
                    self.out[m, draw, column + lane] = NAN
            if not self.counts_seen[count]:
                self.counts_seen[count] = True

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t n = self.n, width = self.panel_tiles * LANES
        cdef Py_ssize_t lines_per_row = self.panel_tiles * sizeof(vec) // LINE
        cdef vec* panel = <vec*>carve(&scratch, self.panel_tiles * tile_rows(n) * sizeof(vec))
        cdef Py_ssize_t* offsets = <Py_ssize_t*>carve(&scratch, n * sizeof(Py_ssize_t))
        cdef Py_ssize_t* lines = <Py_ssize_t*>scratch
        cdef Py_ssize_t draw = task // self.tasks_per_draw, i, line, tile, n_tiles
        cdef Py_ssize_t column = task % self.tasks_per_draw * self.task_columns
        cdef Py_ssize_t stop = min(column + self.task_columns, self.n_columns)
        cdef bint streaming = (
            self.columns.inner_stride == sizeof(real)
            and self.columns.n_inner >= width
            and n * self.n_columns * sizeof(real) > CACHED_BYTES
        )
        cdef bint gapped
        cdef vec* rows
        cdef Ahead ahead

        for i in range(n):
            offsets[i] = (self.draws[draw, i] if self.resample else i) * self.trial_stride
            for line in range(lines_per_row * streaming):
                lines[i * lines_per_row + line] = offsets[i] + (line + 1) * LINE - 1
        ahead.end = lines + n * lines_per_row * streaming
        ahead.per_piece = (ahead.end - lines) // (self.panel_tiles * self.n_pieces) + 1

        while column < stop:
            n_tiles = (min(width, stop - column) + LANES - 1) // LANES
            gapped = load_panel(panel, &self.columns, offsets, n, column, n_tiles)
            ahead.lines = ahead.end
            if column + width < stop:
                ahead.lines = lines
                ahead.base = column_start(&self.columns, column + width)
            for tile in range(n_tiles):
                rows = panel + tile * tile_rows(n)
                if gapped:
                    self.reduce_gapped(rows, &ahead, draw, column + tile * LANES)
                elif not self.only_gaps:
                    self.reduce_whole(rows, NULL, &ahead, draw, column + tile * LANES)
            column += width


def rank_means(
    const real[:, :, :] values,
    const Py_ssize_t[:, ::1] draws,
    const double[:, ::1] weights,
    const double[::1] totals,
    const double[::1] gap_weights,
    const Py_ssize_t[::1] gap_starts,
    unsigned char[::1] counts_seen,
    real[:, :, ::1] out,
    bint only_gaps,
):
    """Fill out[m, draw, column] with the sorted column times weights[m], over totals[m].

    values is (outer, trials, inner), and a column is outer * inner + its place in inner.
    draws, unless None, lists the trials to take for each draw. A column with NaNs has
    its count of other values marked in counts_seen. Its result is NaN, unless
    gap_starts[count] points into gap_weights, at `count` weights followed by their total.
    With only_gaps, no other column is written.
    """
    cdef _RankSum job = _RankSum()
    cdef Py_ssize_t n = weights.shape[1]
    job.columns = Columns(
        data=<const char*>&values[0, 0, 0], count=out.shape[2], n_inner=values.shape[2],
        outer_stride=values.strides[0], inner_stride=values.strides[2],
    )
    job.trial_stride = values.strides[1]
    job.draws, job.weights, job.totals, job.out = draws, weights, totals, out
    job.gap_weights, job.gap_starts, job.counts_seen = gap_weights, gap_starts, counts_seen
    job.n, job.n_columns = n, out.shape[2]
    job.resample, job.only_gaps = draws is not None, only_gaps
    job.plan()

    cdef Py_ssize_t row_lines = 4 if 4 * n <= PANEL_LINES else 2 if 2 * n <= PANEL_LINES else 1
    cdef Py_ssize_t row_bytes = row_lines * LINE
    cdef Py_ssize_t n_tiles = out.shape[1] * (job.n_columns + LANES - 1) // LANES
    job.panel_tiles = max(1, min(row_bytes // <Py_ssize_t>sizeof(vec), n_tiles // 4))
    cdef Py_ssize_t width = job.panel_tiles * LANES
    job.task_columns = width * max(1, min(TASK_VALUES // n, job.n_columns // MIN_TASKS) // width)
    if out.shape[1] >= MIN_TASKS:  # draws alone make enough tasks
        job.task_columns = width * max(1, TASK_VALUES // n // width)
    job.tasks_per_draw = (job.n_columns + job.task_columns - 1) // job.task_columns
    job.max_scratch_bytes = MAX_SCRATCH_BYTES
    job.run(
        out.shape[1] * job.tasks_per_draw,
        min(job.task_columns, job.n_columns) * n * (1 + 0.1 * weights.shape[0] + n / 2000.0),
        tile_rows(n) * (row_bytes + (1 + row_lines) * sizeof(Py_ssize_t)) + 3 * LINE,
    )


def row_means(
    const real[:, ::1] rows, const double[:, ::1] weights, const double[::1] totals,
    Py_ssize_t first, Py_ssize_t stop, real[:, :] out,
):
    """Fill out[m, row] from rows that are in order from rank `first` to `stop`, where weights lie.

    NaNs sort last. Return whether there may be any.
    """
    cdef Py_ssize_t n = rows.shape[1], ragged = n - (n - stop + 1) % LANES, row, m, i
    cdef vec rest = vset(0)
    with nogil:
        for row in range(rows.shape[0]):
            for m in range(weights.shape[0]):
                out[m, row] = <real>row_mean(
                    &rows[row, first], &weights[m, first], stop - first, totals[m]
                )
            for i from stop - 1 <= i < ragged by LANES:
                rest = vadd(rest, vload(&rows[row, i]))
            for i in range(ragged, n):
                rest = vadd(rest, vset(rows[row, i]))
    return isnan(vsum(rest))
