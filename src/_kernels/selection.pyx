"""Trimmed means and medians of many trials, by selection.

One pass gives every value a 15-bit key that rises with it, on a scale that a sample of the trials
sets. A vector holds many keys, so counting them is cheap, and bisection finds a narrow bracket of
keys around each of the two cuts. Only the values in the brackets are put in order. For a trimmed
mean, a second pass sums the values between the cuts. Columns sit in the lanes of a vector.
"""

cimport cython
from libc.math cimport NAN, isnan
from libc.stdint cimport INT16_MAX, int16_t, int32_t, uint64_t
from libc.string cimport memcpy

from .lanes cimport COUNTS, lowest_bit, tally, tally_load, tally_set, tally_store, tally_sub
from .network cimport Ahead, sort
from .runtime cimport Job, carve
from .shorts cimport WORD, outside_64, partition, tally_less
from .simd cimport (
    LANES, prefetch, real, vadd, vand, vec, vless, vload, vmax, vmin, vmul, vset, vstore,
    vsub, wadd, wide, widen, wstore,
)


cdef enum:
    LINE = 64  # bytes
    PANEL = 256  # columns, which are read together
    BLOCK = 8  # trials that a tile takes in at a time. More could evict each other from the cache.
    LOOKAHEAD = 8  # trials
    N_KEYS = (1 << 15) - 1  # the one value above them pads the keys
    FEW_ENOUGH = 32  # values in a bracket. One more halving would cost more than ordering them.
    MOST_COUNTED = 1 << 14  # in one go, so that no 16-bit count overflows
    USUAL_SCRATCH_BYTES = 14 << 20  # over all threads, unless the input is far larger


cdef struct Bracket:
    int low, high  # keys from low up to, but without, high
    Py_ssize_t below_low, below_high  # how many keys lie below each


cdef struct Tile:
    # As many columns as a vector has keys. A key is the whole part of (value - origin) * scale.
    real[COUNTS] origin, scale
    real[COUNTS] checksum  # NaN if the column has one, or if its scale is of no use
    real[COUNTS] at_first, at_last  # the values at the cuts, or NaN
    double[COUNTS] inner_sum  # of the ranks between them
    Bracket[COUNTS] first, last
    int16_t* keys  # (trials, columns)
    Py_ssize_t column


cdef inline void write_keys(
    Tile* tile, int16_t* keys, const char* start, const Py_ssize_t* offsets, Py_ssize_t n_rows
) noexcept nogil:
    cdef real[BLOCK * COUNTS] clipped
    cdef Py_ssize_t i, lane
    cdef vec origin, scale, place, checksum
    for i from 0 <= i < BLOCK * COUNTS by LINE // 2:
        prefetch(keys + BLOCK * COUNTS + i)
    for lane from 0 <= lane < COUNTS by LANES:
        origin, scale = vload(&tile.origin[lane]), vload(&tile.scale[lane])
        checksum = vload(&tile.checksum[lane])
        for i in range(n_rows):
            place = vmul(vsub(vload(<const real*>(start + offsets[i]) + lane), origin), scale)
            checksum = vadd(checksum, place)
            vstore(&clipped[i * COUNTS + lane], vmin(vmax(place, vset(0)), vset(N_KEYS - 1)))
        vstore(&tile.checksum[lane], checksum)
    for i in range(n_rows * COUNTS):
        keys[i] = <int16_t><int32_t>clipped[i]


cdef inline void add_inner(
    Tile* tile, const char* start, const Py_ssize_t* offsets, Py_ssize_t n_rows
) noexcept nogil:
    cdef Py_ssize_t i, lane
    cdef vec low, high, value
    cdef wide total
    for lane from 0 <= lane < COUNTS by LANES:
        low, high = vload(&tile.at_first[lane]), vload(&tile.at_last[lane])
        memcpy(&total, &tile.inner_sum[lane], sizeof(wide))
        for i in range(n_rows):
            value = vload(<const real*>(start + offsets[i]) + lane)
            total = wadd(total, widen(vand(vand(vless(low, value), vless(value, high)), value)))
        wstore(&tile.inner_sum[lane], total)


cdef inline void count_below(
    const int16_t* keys, Py_ssize_t n, const int16_t* limits, Py_ssize_t* counts
) noexcept nogil:
    """For two rows of limits, count each column's keys below them. The keys are padded."""
    cdef tally first = tally_load(limits), last = tally_load(limits + COUNTS), row
    cdef tally[4] sums  # even and odd trials are counted apart, so that neither waits
    cdef int16_t[4 * COUNTS] lanes
    cdef Py_ssize_t start, i, k
    for k in range(2 * COUNTS):
        counts[k] = 0
    for start from 0 <= start < n by MOST_COUNTED:
        for k in range(4):
            sums[k] = tally_set(0)
        for i from start <= i < min(n, start + MOST_COUNTED) by 2:
            for k in range(2):
                row = tally_load(keys + (i + k) * COUNTS)
                sums[2 * k] = tally_sub(sums[2 * k], tally_less(row, first))
                sums[2 * k + 1] = tally_sub(sums[2 * k + 1], tally_less(row, last))
        for k in range(4):
            tally_store(lanes + k * COUNTS, sums[k])
        for k in range(2 * COUNTS):
            counts[k] += lanes[k] + lanes[2 * COUNTS + k]


cdef inline Py_ssize_t size(const Bracket* bracket) noexcept nogil:
    return bracket.below_high - bracket.below_low


cdef inline bint is_wide(const Bracket* bracket) noexcept nogil:
    return size(bracket) > FEW_ENOUGH and bracket.high - bracket.low > 1


cdef inline bint halve(Bracket* bracket, Py_ssize_t below_middle, Py_ssize_t rank) noexcept nogil:
    """Keep the half of a wide bracket that holds the rank, and say if that is still wide."""
    if not is_wide(bracket):
        return False
    if below_middle <= rank:
        bracket.low, bracket.below_low = (bracket.low + bracket.high) // 2, below_middle
    else:
        bracket.high, bracket.below_high = (bracket.low + bracket.high) // 2, below_middle
    return is_wide(bracket)


@cython.final
cdef class _Select(Job):
    cdef const real[:, :, :] values
    cdef const Py_ssize_t[:, ::1] offsets
    cdef const Py_ssize_t[::1] sample
    cdef real[:, :, ::1] out
    cdef Py_ssize_t n, first, last, lowest, highest, capacity, n_panels
    cdef double first_weight, inner_weight, last_weight, total_weight

    cdef void find_scales(
        self, Tile* tile, const char* start, const Py_ssize_t* offsets, void* scratch
    ) noexcept nogil:
        """The keys span the sample's values from the rank `lowest` to `highest`."""
        cdef Py_ssize_t i, lane, n = self.sample.shape[0]
        cdef vec* ordered = <vec*>scratch
        cdef Ahead nothing = Ahead(NULL, NULL, NULL, 0)
        for lane from 0 <= lane < COUNTS by LANES:
            for i in range(n):
                ordered[i] = vload(<const real*>(start + offsets[self.sample[i]]) + lane)
            sort(ordered, n, &nothing)
            vstore(&tile.origin[lane], ordered[self.lowest])
            vstore(&tile.scale[lane], vsub(ordered[self.highest], ordered[self.lowest]))
        for lane in range(COUNTS):
            tile.scale[lane] = N_KEYS / tile.scale[lane]
            tile.checksum[lane] = tile.inner_sum[lane] = 0

    cdef void read_panel(
        self, Tile* tiles, Py_ssize_t n_tiles, const char* start, const Py_ssize_t* offsets,
        bint for_keys,
    ) noexcept nogil:
        """The second pass runs backward, since the last trials are still in the cache."""
        cdef Py_ssize_t n_blocks = (self.n - 1) // BLOCK + 1, block, row, n_rows, ahead, t, i, byte
        cdef const char* corner
        cdef int16_t* keys
        for block in range(n_blocks):
            row = BLOCK * (block if for_keys else n_blocks - 1 - block)
            n_rows = min(<Py_ssize_t>BLOCK, self.n - row)
            ahead = min(row + LOOKAHEAD, self.n - BLOCK) if for_keys else max(row - LOOKAHEAD, 0)
            for t in range(n_tiles):
                corner = start + tiles[t].column * sizeof(real)
                keys = tiles[t].keys + row * COUNTS
                for i in range(BLOCK):
                    for byte from 0 <= byte < COUNTS * <Py_ssize_t>sizeof(real) by LINE:
                        prefetch(corner + offsets[ahead + i] + byte + LINE - 1)
                # A whole block is told apart so that the compiler knows its length.
                if for_keys and n_rows == BLOCK:
                    write_keys(tiles + t, keys, corner, offsets + row, BLOCK)
                elif for_keys:
                    write_keys(tiles + t, keys, corner, offsets + row, n_rows)
                elif n_rows == BLOCK:
                    add_inner(tiles + t, corner, offsets + row, BLOCK)
                else:
                    add_inner(tiles + t, corner, offsets + row, n_rows)

    cdef void find_brackets(self, Tile* tile) noexcept nogil:
        """A column's two are either the same or apart. They are empty if it cannot be selected."""
        cdef int16_t[2 * COUNTS] middles
        cdef Py_ssize_t[2 * COUNTS] counts
        cdef Py_ssize_t lane, i
        cdef bint goes_on = False
        for i in range(self.n * COUNTS, self.n * COUNTS + WORD):
            tile.keys[i] = INT16_MAX
        for lane in range(COUNTS):
            tile.first[lane] = Bracket(0, 0 if isnan(tile.checksum[lane]) else N_KEYS, 0, self.n)
            tile.last[lane] = tile.first[lane]
            goes_on |= is_wide(&tile.first[lane])
        while goes_on:
            for lane in range(COUNTS):
                middles[lane] = (tile.first[lane].low + tile.first[lane].high) // 2
                middles[COUNTS + lane] = (tile.last[lane].low + tile.last[lane].high) // 2
            count_below(tile.keys, self.n, middles, counts)
            goes_on = False
            for lane in range(COUNTS):
                goes_on |= halve(&tile.first[lane], counts[lane], self.first)
                goes_on |= halve(&tile.last[lane], counts[COUNTS + lane], self.last)
        for lane in range(COUNTS):
            if size(&tile.first[lane]) + size(&tile.last[lane]) > self.capacity:
                tile.first[lane] = tile.last[lane] = Bracket(0, 0, 0, 0)

    cdef void list_candidates(
        self, const Tile* tile, const char* start, const Py_ssize_t* offsets,
        const real** addresses, Py_ssize_t* counts,
    ) noexcept nogil:
        """Find the values in each column's brackets, and start to fetch them."""
        cdef int16_t[4][COUNTS] edges
        cdef Py_ssize_t i, key, lane
        cdef const real* address
        cdef uint64_t bits
        for lane in range(COUNTS):
            edges[0][lane], edges[1][lane] = tile.first[lane].low, tile.first[lane].high - 1
            edges[2][lane], edges[3][lane] = tile.last[lane].low, tile.last[lane].high - 1
            counts[lane] = 0
        for i from 0 <= i < self.n * COUNTS by WORD:
            bits = ~(
                outside_64(tile.keys + i, tally_load(edges[0]), tally_load(edges[1]))
                & outside_64(tile.keys + i, tally_load(edges[2]), tally_load(edges[3]))
            )
            while bits:
                key = i + lowest_bit(bits)
                lane = <size_t>key % COUNTS
                address = <const real*>(start + offsets[<size_t>key // COUNTS]) + lane
                prefetch(address)
                addresses[lane * self.capacity + counts[lane]] = address
                counts[lane] += 1
                bits &= bits - 1

    cdef bint find_cuts(
        self, Tile* tile, const char* start, const Py_ssize_t* offsets, void* scratch
    ) noexcept nogil:
        """Return whether any column has them. Values that tie with a cut start the inner sum."""
        cdef double* candidates = <double*>carve(&scratch, self.capacity * sizeof(double))
        cdef const real** addresses = <const real**>scratch
        cdef Py_ssize_t[COUNTS] counts
        cdef Py_ssize_t lane, i, first, last
        cdef bint has_any = False
        self.find_brackets(tile)
        self.list_candidates(tile, start, offsets, addresses, counts)
        for lane in range(COUNTS):
            tile.at_first[lane] = tile.at_last[lane] = NAN
            if not counts[lane]:
                continue
            for i in range(counts[lane]):
                candidates[i] = addresses[lane * self.capacity + i][0]
            first = self.first - tile.first[lane].below_low
            last = counts[lane] - (tile.last[lane].below_high - self.last)
            partition(candidates, counts[lane], last)
            if first < last:
                partition(candidates, last, first)
            for i in range(first + 1, last):
                if candidates[i] == candidates[first] or candidates[i] == candidates[last]:
                    tile.inner_sum[lane] += candidates[i]
            tile.at_first[lane], tile.at_last[lane] = candidates[first], candidates[last]
            has_any = True
        return has_any

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t n_outer = self.values.shape[0], n_inner = self.values.shape[2]
        cdef Py_ssize_t column = task % self.n_panels * PANEL
        cdef Py_ssize_t outer = task // self.n_panels % n_outer
        cdef Py_ssize_t draw = task // self.n_panels // n_outer
        cdef Py_ssize_t t, n_tiles = (min(<Py_ssize_t>PANEL, n_inner - column) - 1) // COUNTS + 1
        cdef const real* start = &self.values[outer, 0, 0]
        cdef const Py_ssize_t* offsets = &self.offsets[draw, 0]
        cdef Tile* tiles = <Tile*>carve(&scratch, n_tiles * sizeof(Tile))
        cdef Tile* tile
        cdef Py_ssize_t lane
        cdef bint has_any = False
        for t in range(n_tiles):
            tiles[t].column = min(column + t * COUNTS, n_inner - COUNTS)  # the last may overlap
            tiles[t].keys = <int16_t*>carve(&scratch, (self.n * COUNTS + WORD) * sizeof(int16_t))
        for t in range(n_tiles):
            self.find_scales(tiles + t, <const char*>(start + tiles[t].column), offsets, scratch)
        self.read_panel(tiles, n_tiles, <const char*>start, offsets, True)
        for t in reversed(range(n_tiles)):
            tile = tiles + t
            has_any |= self.find_cuts(tile, <const char*>(start + tile.column), offsets, scratch)
        if has_any and self.inner_weight:
            self.read_panel(tiles, n_tiles, <const char*>start, offsets, False)
        for t in range(n_tiles):
            tile = tiles + t
            for lane in range(column + t * COUNTS - tile.column, COUNTS):
                self.out[draw, outer, tile.column + lane] = <real>((
                    self.first_weight * tile.at_first[lane] + self.last_weight * tile.at_last[lane]
                    + self.inner_weight * tile.inner_sum[lane]
                ) / self.total_weight)


def band_means(
    const real[:, :, :] values,
    const Py_ssize_t[:, ::1] offsets,
    const double[::1] weights,
    double total,
    Py_ssize_t first,
    Py_ssize_t last,
    const Py_ssize_t[::1] sample,
    span,
    Py_ssize_t capacity,
    real[:, :, ::1] out,
):
    """Fill out[draw, outer, inner] with the sorted column times the weights, over their total.

    The weights are zero outside the ranks `first` to `last`, and equal between them. values is
    (outer, trials, inner), and contiguous along inner, which is at least 16 long. offsets lists
    each draw's trials in bytes, and `sample` picks from that list. `span` holds two ranks in the
    sorted sample, one below `first` and one above `last`, between which the keys differ.

    A result is NaN if its column has a NaN, if the span has no width, or if the brackets hold
    over `capacity` values. It is not finite either if its sum overflows.
    """
    cdef _Select job = _Select()
    cdef Py_ssize_t n = offsets.shape[1], width = min(<Py_ssize_t>PANEL, values.shape[2])
    job.values, job.offsets, job.sample, job.out = values, offsets, sample, out
    job.n, job.first, job.last, job.capacity = n, first, last, capacity
    job.lowest, job.highest = span
    job.first_weight, job.total_weight = weights[first], total
    job.last_weight = weights[last] if last > first else 0
    job.inner_weight = weights[first + 1] if last > first + 1 else 0
    job.n_panels = (values.shape[2] - 1) // PANEL + 1
    cdef size_t input_bytes = values.shape[0] * values.shape[2] * n * sizeof(real)
    cdef size_t tile_bytes = sizeof(Tile) + (n * COUNTS + WORD) * sizeof(int16_t) + LINE
    job.max_scratch_bytes = max(<size_t>USUAL_SCRATCH_BYTES, input_bytes // 4)
    job.run(
        out.shape[0] * out.shape[1] * job.n_panels,
        1.0 * n * width,
        ((width - 1) // COUNTS + 1) * tile_bytes + sample.shape[0] * sizeof(vec)
        + (1 + COUNTS) * capacity * sizeof(double) + 2 * LINE,
    )
