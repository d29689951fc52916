"""Permutation tests: the largest statistic, cluster mass or TFCE under each arrangement of people.

A task takes a block of arrangements through the data once, a tile of points at a time. No
arrangement's result depends on its block, on the threads or on the instruction set.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport uint8_t, uint16_t, uint32_t, uint64_t
from libc.string cimport memcpy, memset

from .components cimport LINKS_TOGETHER, Forest, Links, add_mass, empty_forest, forest_bytes
from .enhancement cimport Slabs, empty_slabs, largest_tfce, slabs_bytes, tfce_of_every_point
from .falling cimport Bands, bands_bytes, empty_bands
from .lanes cimport lowest_bit
from .runtime cimport Job, carve
from .simd cimport prefetch, vec, vset
from .student cimport (
    BLOCK, MAX_SQUARED_CORRELATION, TILE, People, Trios, correlate, correlation_below,
    start_trios, t_at, t_from_correlation, t_of_tile, trios_bytes,
)
from .tiles cimport extremes, points_beyond
from .wald cimport Fit, Model, fit_bytes, start_fit, triangle, wald_of_tile
from .welch cimport signed_root, signed_roots, welch_scores
from .yuen cimport COUNTED, Trimming, start_trimming, trimmed_of_tile, trimming_bytes

POINTS_PER_TILE = TILE
LINKS_PER_ROUND = LINKS_TOGETHER

cdef enum Kind:
    STUDENT  # its scores are correlations
    WELCH  # its scores are t |t|
    TRIMMED  # these two are their own scores
    WALD


cdef enum:
    SHORT_BLOCK = 8  # beside TFCE a pass for t is cheap, and fewer maps stay in the cache
    FOUND_AHEAD = 8  # into the next cache line. Hardware cannot follow so many lists.
    BLOCK_BYTES = 1 << 27  # what a block may keep of its maps
    SCRATCH_BYTES = 1 << 30  # over all threads
    BLOCK_NS = 200_000_000  # so that Ctrl-C is soon seen


@cython.final
cdef class Grid:
    """Which points are neighbours. See Links, in components.pxd."""

    cdef Links links
    cdef object arrays  # which the pointers need alive

    def __init__(self, const Py_ssize_t[::1] starts, const int[::1] offsets, Py_ssize_t n_times):
        cdef Py_ssize_t n_channels = starts.shape[0] - 1
        self.arrays = starts, offsets
        self.links = Links(&starts[0], &offsets[0], n_channels, n_channels * n_times)

    def label(self, const uint8_t[::1] chosen):
        """Give each connected set of chosen points a positive number, and the rest 0."""
        cdef uint8_t[::1] memory = np.empty(forest_bytes(&self.links), np.uint8)
        cdef void* scratch = &memory[0]
        cdef Forest forest = empty_forest(&self.links, &scratch)
        cdef Py_ssize_t[::1] labels = np.empty(self.links.n_points, np.intp)
        cdef Py_ssize_t point
        with nogil:
            for point in range(self.links.n_points):
                if chosen[point]:
                    add_mass(&forest, point, 0)
            for point in range(self.links.n_points):
                labels[point] = <uint32_t>forest.patches.names[forest.patch_at[point]]
        return labels.base

    def enhance(self, const double[::1] heights):
        """Return the TFCE of each point of positive height, and 0 for the rest."""
        cdef Py_ssize_t n_points = self.links.n_points
        cdef size_t n_bytes = forest_bytes(&self.links) + bands_bytes(n_points)
        cdef uint8_t[::1] memory = np.empty(n_bytes + n_points * sizeof(uint32_t), np.uint8)
        cdef double[::1] out = np.zeros(n_points)
        cdef void* scratch = &memory[0]
        cdef Forest forest = empty_forest(&self.links, &scratch)
        cdef Bands bands = empty_bands(n_points, &scratch)
        forest.successors = <uint32_t*>scratch
        with nogil:
            tfce_of_every_point(&forest, &bands, &heights[0], &out[0])
        return out.base


@cython.final
cdef class Statistic:
    """The people's data, and how they are scored. Past the last point, a tile repeats it."""

    cdef Kind kind
    cdef People people
    cdef Model model
    cdef list arrays  # which the pointers need alive

    def __init__(self, const double[:, :, ::1] tiles, Py_ssize_t n_points, sizes, bint flipped):
        self.arrays = [tiles]
        self.people.tiles, self.people.n_tiles = &tiles[0, 0, 0], tiles.shape[0]
        self.people.n_people, self.people.n_points = sum(sizes), n_points
        self.people.n_groups, self.people.flipped = len(sizes), flipped
        for group in range(self.people.n_groups):
            self.people.sizes[group] = sizes[group]

    @staticmethod
    def student(tiles, n_points, sizes, const double[:, ::1] scales):
        cdef Statistic made = Statistic(tiles, n_points, sizes, len(sizes) == 1)
        made.kind, made.people.scales = STUDENT, &scales[0, 0]
        made.arrays.append(scales)
        return made

    @staticmethod
    def welch(tiles, n_points, sizes):
        cdef Statistic made = Statistic(tiles, n_points, sizes, True)
        made.kind = WELCH
        return made

    @staticmethod
    def trimmed(tiles, n_points, sizes, const uint16_t[:, :, ::1] order, cuts):
        cdef Statistic made = Statistic(tiles, n_points, sizes, order.shape[2] > sum(sizes))
        made.kind, made.people.order = TRIMMED, &order[0, 0, 0]
        made.arrays.append(order)
        for group in range(made.people.n_groups):
            made.people.cuts[group] = cuts[group]
        return made

    @staticmethod
    def wald(
        tiles, n_points, const double[:, ::1] basis, Py_ssize_t n_tested,
        const double[:, ::1] weights, bint rooted,
    ):
        cdef Statistic made = Statistic(tiles, n_points, [basis.shape[0]], True)
        made.kind = WALD
        made.model = Model(&basis[0, 0], &weights[0, 0], basis.shape[1], n_tested, 1, rooted)
        made.model.n_contrasts = tiles.shape[1] // basis.shape[0]
        made.arrays += [basis, weights]
        return made

    def at_every_point(self, const uint8_t[:, ::1] arrangements):
        """Return (arrangements, points)."""
        cdef Py_ssize_t n_padded = self.people.n_tiles * TILE
        out = np.empty((arrangements.shape[0], n_padded))
        _Maps().start(self, arrangements, out.reshape(-1), BLOCK, 0, 0, 1)
        return out[:, :self.people.n_points]

    def largest(self, const uint8_t[:, ::1] arrangements, bint two_sided):
        """Return each arrangement's highest value, or if two-sided, its highest magnitude."""
        cdef _Maximum job = _Maximum()
        job.two_sided = two_sided
        return job.start(self, arrangements, np.empty(arrangements.shape[0]), BLOCK, 0, 0, 0)

    def largest_mass(
        self, const uint8_t[:, ::1] arrangements, bint two_sided, Grid grid, double threshold
    ):
        """Return the magnitude of each arrangement's heaviest cluster beyond ±threshold, or 0."""
        cdef _Mass job = _Mass()
        job.two_sided, job.links, job.threshold = two_sided, grid.links, threshold
        return job.start(
            self, arrangements, np.empty(arrangements.shape[0]), BLOCK,
            self.people.n_points * sizeof(Found), forest_bytes(&grid.links), 0.05 * link_ns(grid),
        )

    def largest_tfce(self, const uint8_t[:, ::1] arrangements, bint two_sided, Grid grid):
        """Return the magnitude of each arrangement's largest TFCE."""
        cdef _Enhancement job = _Enhancement()
        job.two_sided, job.links = two_sided, grid.links
        return job.start(
            self, arrangements, np.empty(arrangements.shape[0]),
            BLOCK if self.kind == TRIMMED else SHORT_BLOCK,
            self.people.n_tiles * TILE * sizeof(double),
            slabs_bytes(&grid.links), link_ns(grid),
        )


cdef double link_ns(Grid grid) noexcept:
    """A rough time to join one point to its neighbours."""
    return 50 + <double>grid.links.starts[grid.links.n_channels] / grid.links.n_channels


cdef struct Block:
    Py_ssize_t first, size
    const uint8_t* arrangements
    Trios trios
    Trimming trimming
    Fit fit
    double* scores  # (BLOCK, TILE): these rise with the statistic, and are quicker to find


cdef class _Blocks(Job):
    cdef Kind kind
    cdef People people
    cdef Model model
    cdef Links links
    cdef const uint8_t[:, ::1] arrangements
    cdef double[::1] out
    cdef Py_ssize_t block_size
    cdef bint two_sided

    cdef object start(
        self, Statistic statistic, const uint8_t[:, ::1] arrangements, out, Py_ssize_t longest,
        size_t bytes_per_arrangement, size_t other_bytes, double point_ns,
    ):
        self.people, self.arrangements, self.out = statistic.people, arrangements, out
        self.kind, self.model = statistic.kind, statistic.model
        cdef Py_ssize_t n = self.people.n_people
        if self.kind == WALD:
            point_ns += 0.1 * n * (
                2 * self.model.n_contrasts * self.model.n_columns + triangle(self.model.n_tested)
            )
            other_bytes += fit_bytes(&self.people, &self.model)
        elif self.kind == TRIMMED:
            point_ns += 5 + 0.5 * n
            other_bytes += trimming_bytes(&self.people)
        else:
            point_ns += 0.5 + 0.06 * n
            other_bytes += trios_bytes(&self.people)
        cdef double ns = self.people.n_tiles * TILE * point_ns
        cdef double room = min(BLOCK_BYTES / (bytes_per_arrangement + 1.0), BLOCK_NS / ns)
        if self.kind == TRIMMED:
            room = min(room, <double>COUNTED)
        self.block_size = <Py_ssize_t>max(1.0, min(<double>longest, room))
        self.max_scratch_bytes = SCRATCH_BYTES
        other_bytes += BLOCK * TILE * sizeof(double)
        self.run(
            (arrangements.shape[0] + self.block_size - 1) // self.block_size,
            self.block_size * ns,
            self.block_size * bytes_per_arrangement + other_bytes,
        )
        return out

    cdef Block open_block(self, Py_ssize_t task, void** scratch) noexcept nogil:
        cdef Block block
        memset(&block, 0, sizeof(Block))
        block.first = task * self.block_size
        block.size = min(self.block_size, self.arrangements.shape[0] - block.first)
        block.arrangements = &self.arrangements[block.first, 0]
        block.scores = <double*>carve(scratch, BLOCK * TILE * sizeof(double))
        if self.kind == WALD:
            block.fit = start_fit(&self.people, &self.model, scratch)
        elif self.kind == TRIMMED:
            block.trimming = start_trimming(&self.people, block.arrangements, block.size, scratch)
        else:
            block.trios = start_trios(&self.people, block.arrangements, block.size, scratch)
        return block

    cdef void score(self, Block* block, Py_ssize_t tile) noexcept nogil:
        cdef Py_ssize_t a
        if self.kind == STUDENT:
            correlate(&self.people, &block.trios, tile, block.size, block.scores)
        elif self.kind == WELCH:
            welch_scores(&self.people, &block.trios, tile, block.size, block.scores)
        elif self.kind == TRIMMED:
            trimmed_of_tile(&self.people, &block.trimming, tile, block.size, block.scores)
        else:
            for a in range(block.size):
                wald_of_tile(
                    &self.people, &self.model, &block.fit,
                    block.arrangements + a * self.people.n_people, tile, block.scores + a * TILE,
                )

    cdef void finish(self, Block* block, Py_ssize_t a, Py_ssize_t tile, double* out) noexcept nogil:
        """Turn one arrangement's scores into the statistic."""
        cdef const uint8_t* arrangement = block.arrangements + a * self.people.n_people
        if self.kind == STUDENT:
            t_of_tile(&self.people, arrangement, tile, block.scores + a * TILE, out)
        elif self.kind == WELCH:
            signed_roots(block.scores + a * TILE, out)
        else:
            memcpy(out, block.scores + a * TILE, TILE * sizeof(double))

    cdef void fill_maps(self, Block* block, double* maps) noexcept nogil:
        cdef Py_ssize_t tile, a
        for tile in range(self.people.n_tiles):
            self.score(block, tile)
            for a in range(block.size):
                self.finish(block, a, tile, maps + (a * self.people.n_tiles + tile) * TILE)


@cython.final
cdef class _Maps(_Blocks):
    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Block block = self.open_block(task, &scratch)
        self.fill_maps(&block, &self.out[block.first * self.people.n_tiles * TILE])


@cython.final
cdef class _Maximum(_Blocks):
    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Block block = self.open_block(task, &scratch)
        cdef double[BLOCK] largest
        cdef double[TILE] exact
        cdef double low, high
        cdef Py_ssize_t tile, a
        cdef bint is_correlation
        for a in range(block.size):
            largest[a] = -INFINITY
        for tile in range(self.people.n_tiles):
            self.score(&block, tile)
            for a in range(block.size):
                low, high = extremes(block.scores + a * TILE)
                is_correlation = self.kind == STUDENT
                if is_correlation and max(low * low, high * high) > MAX_SQUARED_CORRELATION:
                    self.finish(&block, a, tile, exact)
                    low, high = extremes(exact)
                    is_correlation = False
                if self.two_sided:
                    high = max(high, -low)
                if is_correlation:
                    high = t_from_correlation(&self.people, high)
                largest[a] = max(largest[a], high)
        for a in range(block.size):
            high = largest[a]
            self.out[block.first + a] = signed_root(high) if self.kind == WELCH else high


cdef packed struct Found:
    double score
    uint32_t point


@cython.final
cdef class _Mass(_Blocks):
    """Each arrangement lists its positive points from the front, and its negative from the back."""

    cdef double threshold

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Block block = self.open_block(task, &scratch)
        cdef Forest forest = empty_forest(&self.links, &scratch)
        cdef Found* found = <Found*>scratch
        cdef Py_ssize_t n_points = self.people.n_points, tile, a, i
        cdef Py_ssize_t[BLOCK] fronts, backs
        cdef uint64_t in_use, above, below
        cdef const double* scores
        cdef double floor = self.threshold
        if self.kind == STUDENT:
            floor = correlation_below(&self.people, self.threshold)
        elif self.kind == WELCH:
            floor = self.threshold * self.threshold * (1 - 1e-12)  # whatever the rounding
        cdef vec upper = vset(floor), lower = vset(-floor if self.two_sided else -INFINITY)

        for a in range(block.size):
            fronts[a], backs[a] = a * n_points, (a + 1) * n_points
        for tile in range(self.people.n_tiles):
            self.score(&block, tile)
            in_use = ~<uint64_t>0 >> max(0, (tile + 1) * TILE - n_points)
            for a in range(block.size):
                scores = block.scores + a * TILE
                prefetch(found + fronts[a] + FOUND_AHEAD)
                prefetch(found + backs[a] - FOUND_AHEAD)
                above, below = points_beyond(scores, lower, upper)
                above, below = above & in_use, below & in_use
                while above:
                    i = lowest_bit(above)
                    found[fronts[a]] = Found(scores[i], tile * TILE + i)
                    fronts[a] += 1
                    above &= above - 1
                while below:
                    i = lowest_bit(below)
                    backs[a] -= 1
                    found[backs[a]] = Found(scores[i], tile * TILE + i)
                    below &= below - 1
        for a in range(block.size):
            self.out[block.first + a] = max(
                self.heaviest(&forest, block.first + a, 1, found, a * n_points, fronts[a]),
                self.heaviest(&forest, block.first + a, -1, found, backs[a], (a + 1) * n_points),
            )

    cdef double heaviest(
        self, Forest* forest, Py_ssize_t index, double sign, const Found* found, Py_ssize_t start,
        Py_ssize_t stop,
    ) noexcept nogil:
        cdef const uint8_t* arrangement = &self.arrangements[index, 0]
        cdef double value, largest = 0
        cdef Py_ssize_t i
        for i in range(start, stop):
            value = found[i].score
            if self.kind == STUDENT:
                value = t_at(&self.people, arrangement, found[i].point, value)
            elif self.kind == WELCH:
                value = signed_root(value)
            if sign * value > self.threshold:
                largest = max(largest, add_mass(forest, found[i].point, sign * value))
        for i in range(start, stop):
            forest.patch_at[found[i].point] = 0
        forest.patches.count = 0
        return largest


@cython.final
cdef class _Enhancement(_Blocks):
    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Block block = self.open_block(task, &scratch)
        cdef Slabs slabs = empty_slabs(&self.links, &scratch)
        cdef double* maps = <double*>scratch
        cdef Py_ssize_t stride = self.people.n_tiles * TILE, a
        self.fill_maps(&block, maps)
        for a in range(block.size):
            self.out[block.first + a] = largest_tfce(&slabs, maps + a * stride, self.two_sided)
