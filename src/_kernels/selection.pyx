"""Trimmed means and medians of many trials, by selection (after Floyd and Rivest, 1975).

A sorted sample of the trials gives each column a bracket around each of its two cuts. One pass
then counts the values below the brackets, sums those between them, and keeps the few within
them. The brackets are halved a few times over those candidates, and only what is left is sorted.
As in `order`, columns sit in the lanes of a vector.
"""

cimport cython
from libc.math cimport INFINITY, NAN
from libc.string cimport memcpy

from .network cimport MAX_SORT, Ahead, sort
from .runtime cimport Job, carve
from .simd cimport (
    LANES, prefetch, real, real_bits, vadd, vadd_bits, vand, vand_not, vec, vif_nan, vless, vload,
    vmax, vmin, vmul, vor, vset, vset_bits, vstore, vsum, wadd, wide, widen, wstore,
)


cdef enum:
    LINE = 64
    PANEL_BYTES = 1024  # of each trial, read together
    BLOCK = 16  # trials that a tile takes in before its state goes back to memory
    HALVINGS = 4  # of each bracket. One more would cost as much as it saves of the sort.
    SAMPLE_LOOKAHEAD = 8  # trials
    USUAL_SCRATCH_BYTES = 14 << 20  # over all threads, unless the input is far larger


cdef struct Tile:
    wide between  # the sum of the values between the brackets
    vec first_low, first_high, last_low, last_high
    # These three hold integers. The counts run downward, since a true mask is -1.
    vec minus_below, minus_between, kept_bytes
    vec[BLOCK] block  # a copy, since rows of trials a power of two apart evict each other
    vec* candidates
    Py_ssize_t column
    bint is_spoiled  # every lane has a NaN, so that nothing is left to find


cdef inline Py_ssize_t lane_integer(const vec* integers, Py_ssize_t lane) noexcept nogil:
    cdef real_bits value
    memcpy(&value, <const real*>integers + lane, sizeof(real))
    return value


cdef inline void sift(
    Tile* tile, Py_ssize_t n_rows, const char* start, const Py_ssize_t* upcoming, bint two_brackets
) noexcept nogil:
    """Take in the tile's block without a branch, and meanwhile fetch the `upcoming` trials.

    A NaN fails every comparison, and so becomes a candidate.
    """
    cdef vec first_low = tile.first_low, first_high = tile.first_high
    cdef vec last_low = tile.last_low, last_high = tile.last_high
    cdef vec minus_below = tile.minus_below, minus_between = tile.minus_between
    cdef vec kept_bytes = tile.kept_bytes, row_bytes = vset_bits(sizeof(vec))
    cdef vec value, below, between, settled
    cdef wide total = tile.between
    cdef char* candidates = <char*>tile.candidates
    cdef real* place
    cdef vec[BLOCK] places
    cdef Py_ssize_t i, lane
    for i in range(n_rows):
        if upcoming != NULL:
            prefetch(start + upcoming[i] + sizeof(vec) - 1)
        places[i] = kept_bytes
        value = tile.block[i]
        below = vless(value, first_low)
        minus_below = vadd_bits(minus_below, below)
        settled = vor(below, vless(last_high, value))
        if two_brackets:
            between = vand(vless(first_high, value), vless(value, last_low))
            minus_between = vadd_bits(minus_between, between)
            total = wadd(total, widen(vand(between, value)))
            settled = vor(settled, between)
        kept_bytes = vadd_bits(kept_bytes, vand_not(row_bytes, settled))
    tile.minus_below, tile.minus_between = minus_below, minus_between
    tile.kept_bytes, tile.between = kept_bytes, total

    # Every value is written, and the next one overwrites it unless it is kept.
    for i in range(n_rows):
        for lane in range(LANES):
            place = <real*>(candidates + lane_integer(places + i, lane)) + lane
            memcpy(place, <const real*>&tile.block[i] + lane, sizeof(real))


cdef inline vec halfway(vec low, vec high) noexcept nogil:
    cdef vec middle = vadd(vmul(low, vset(0.5)), vmul(high, vset(0.5)))
    return vmax(low, vmin(vif_nan(middle, low, middle), high))


cdef inline void keep_half(
    vec* low, vec* high, vec middle, vec minus_below, Py_ssize_t rank
) noexcept nogil:
    """Keep the half that holds the rank, given how many values lie below the middle."""
    cdef Py_ssize_t lane
    cdef vec* edge
    for lane in range(LANES):
        edge = low if -lane_integer(&minus_below, lane) <= rank else high
        memcpy(<real*>edge + lane, <const real*>&middle + lane, sizeof(real))


cdef inline vec lanes_with_nan(const vec* rows, Py_ssize_t n) noexcept nogil:
    """Return 1 in those lanes, and 0 in the others. A sort could lose the NaN."""
    cdef vec found = vset(0)
    cdef Py_ssize_t i
    for i in range(n):
        found = vif_nan(rows[i], vset(1), found)
    return found


cdef inline void sort_padded(vec* rows, Py_ssize_t n) noexcept nogil:
    """Pad to a length that halves evenly, so that every piece of the sort runs the same code."""
    cdef Py_ssize_t i, n_pieces = 1
    cdef Ahead nothing = Ahead(NULL, NULL, NULL, 0)
    while n_pieces * MAX_SORT < n:
        n_pieces *= 2
    cdef Py_ssize_t padded = (n + n_pieces - 1) // n_pieces * n_pieces
    for i in range(n, padded):
        rows[i] = vset(INFINITY)
    sort(rows, padded, &nothing)


@cython.final
cdef class _Select(Job):
    cdef const real[:, :, :] values
    cdef const Py_ssize_t[:, ::1] offsets
    cdef const Py_ssize_t[::1] sample
    cdef real[:, :, ::1] out
    cdef Py_ssize_t[4] brackets
    cdef Py_ssize_t first, last, capacity, tile_rows, n_panels
    cdef double first_weight, inner_weight, last_weight, total_weight

    cdef vec sample_value(self, const vec* ordered, Py_ssize_t rank) noexcept nogil:
        if rank < 0:
            return vset(-INFINITY)
        return ordered[rank] if rank < self.sample.shape[0] else vset(INFINITY)

    cdef void find_brackets(
        self, Tile* tiles, Py_ssize_t n_tiles, const char* start, const Py_ssize_t* offsets
    ) noexcept nogil:
        cdef Py_ssize_t i, t, size = self.sample.shape[0]
        cdef const real* row
        cdef const real* later
        cdef Tile* tile
        for i in range(size):
            row = <const real*>(start + offsets[self.sample[i]])
            later = <const real*>(start + offsets[self.sample[min(i + SAMPLE_LOOKAHEAD, size - 1)]])
            for t in range(n_tiles):
                prefetch(later + tiles[t].column)
                tiles[t].candidates[i] = vload(row + tiles[t].column)
        for t in range(n_tiles):
            tile = tiles + t
            tile.is_spoiled = vsum(lanes_with_nan(tile.candidates, size)) == LANES
            if tile.is_spoiled:
                continue
            sort_padded(tile.candidates, size)
            tile.first_low = self.sample_value(tile.candidates, self.brackets[0])
            tile.first_high = self.sample_value(tile.candidates, self.brackets[1])
            tile.last_low = self.sample_value(tile.candidates, self.brackets[2])
            tile.last_high = self.sample_value(tile.candidates, self.brackets[3])
            tile.minus_below = tile.minus_between = tile.kept_bytes = vset(0)
            tile.between = widen(vset(0))

    cdef void stop_full_lanes(self, Tile* tile) noexcept nogil:
        """Ties can fill a lane. It then stays at its capacity, and fails in the end."""
        cdef real_bits[LANES] places
        cdef Py_ssize_t lane
        memcpy(places, &tile.kept_bytes, sizeof(vec))
        for lane in range(LANES):
            places[lane] = min(places[lane], <real_bits>(self.capacity * sizeof(vec)))
        memcpy(&tile.kept_bytes, places, sizeof(vec))

    cdef Py_ssize_t pad_candidates(self, Tile* tile, Py_ssize_t* counts) noexcept nogil:
        """Fill in each lane's count, which is 0 if it was full, and return the largest."""
        cdef Py_ssize_t i, lane, longest = 0
        for lane in range(LANES):
            counts[lane] = lane_integer(&tile.kept_bytes, lane) // <Py_ssize_t>sizeof(vec)
            if counts[lane] == self.capacity:
                counts[lane] = 0
            longest = max(longest, counts[lane])
        for lane in range(LANES):
            for i in range(counts[lane], longest):
                (<real*>&tile.candidates[i])[lane] = INFINITY
        return longest

    cdef void narrow_brackets(self, Tile* tile, Py_ssize_t n) noexcept nogil:
        """Counting is far cheaper than sorting. Then the n rows of candidates are sifted again."""
        cdef Py_ssize_t _, i, row, n_rows
        cdef vec first, last, below_first, below_last
        for _ in range(HALVINGS):
            first = halfway(tile.first_low, tile.first_high)
            last = halfway(tile.last_low, tile.last_high)
            below_first = tile.minus_below
            below_last = vadd_bits(tile.minus_below, tile.minus_between)
            for i in range(n):
                below_first = vadd_bits(below_first, vless(tile.candidates[i], first))
                below_last = vadd_bits(below_last, vless(tile.candidates[i], last))
            keep_half(&tile.first_low, &tile.first_high, first, below_first, self.first)
            keep_half(&tile.last_low, &tile.last_high, last, below_last, self.last)
        tile.kept_bytes = vset(0)
        for row from 0 <= row < n by BLOCK:
            n_rows = min(<Py_ssize_t>BLOCK, n - row)
            memcpy(tile.block, tile.candidates + row, n_rows * sizeof(vec))
            sift(tile, n_rows, NULL, NULL, self.brackets[1] < self.brackets[2])

    cdef void finish(self, Tile* tile, real* out) noexcept nogil:
        """Find the two cuts among the candidates, and write the means where both are there."""
        cdef const real* candidates = <const real*>tile.candidates
        cdef real[LANES] has_nan, firsts, lasts, first_highs, last_lows
        cdef double[LANES] inner
        cdef Py_ssize_t[LANES] counts
        cdef Py_ssize_t i, lane, first, last, n_below, n_between
        self.narrow_brackets(tile, self.pad_candidates(tile, counts))
        cdef Py_ssize_t longest = self.pad_candidates(tile, counts)
        vstore(has_nan, lanes_with_nan(tile.candidates, longest))
        sort_padded(tile.candidates, longest)
        for lane in range(LANES):
            n_below = -lane_integer(&tile.minus_below, lane)
            n_between = -lane_integer(&tile.minus_between, lane)
            firsts[lane] = <real>(self.first - n_below)
            lasts[lane] = <real>(self.last - n_below - n_between)

        cdef vec rank = vset(0), is_inner
        cdef wide total = tile.between
        for i in range(longest):
            is_inner = vand(vless(vload(firsts), rank), vless(rank, vload(lasts)))
            total = wadd(total, widen(vand(is_inner, tile.candidates[i])))
            rank = vadd(rank, vset(1))
        wstore(inner, total)

        cdef double at_first, at_last
        vstore(first_highs, tile.first_high)
        vstore(last_lows, tile.last_low)
        for lane in range(LANES):
            first, last = <Py_ssize_t>firsts[lane], <Py_ssize_t>lasts[lane]
            if has_nan[lane] or not 0 <= first <= last < counts[lane]:
                continue
            at_first, at_last = candidates[first * LANES + lane], candidates[last * LANES + lane]
            n_between = -lane_integer(&tile.minus_between, lane)
            if n_between and (at_first > first_highs[lane] or at_last < last_lows[lane]):
                continue  # a cut fell between the brackets
            out[lane] = <real>((
                self.first_weight * at_first + self.last_weight * at_last
                + self.inner_weight * inner[lane]
            ) / self.total_weight)

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t n_outer = self.values.shape[0], n_inner = self.values.shape[2]
        cdef Py_ssize_t n = self.offsets.shape[1], width = PANEL_BYTES // sizeof(real)
        cdef Py_ssize_t column = task % self.n_panels * width
        cdef Py_ssize_t outer = task // self.n_panels % n_outer
        cdef Py_ssize_t draw = task // self.n_panels // n_outer
        cdef Py_ssize_t n_tiles = (min(width, n_inner - column) + LANES - 1) // LANES
        cdef const char* start = <const char*>&self.values[outer, 0, 0]
        cdef const Py_ssize_t* offsets = &self.offsets[draw, 0]
        cdef const Py_ssize_t* upcoming
        cdef const char* tile_start
        cdef Tile* tiles = <Tile*>carve(&scratch, n_tiles * sizeof(Tile))
        cdef const real* source
        cdef Py_ssize_t i, t, row, n_rows
        for t in range(n_tiles):
            tiles[t].column = min(column + t * LANES, n_inner - LANES)  # the last may overlap
            tiles[t].candidates = <vec*>carve(&scratch, self.tile_rows * sizeof(vec))

        self.find_brackets(tiles, n_tiles, start, offsets)
        for row from 0 <= row < n by BLOCK:
            n_rows = min(<Py_ssize_t>BLOCK, n - row)
            upcoming = offsets + min(row + BLOCK, n - n_rows)
            for i in range(n_rows):
                source = <const real*>(start + offsets[row + i])
                for t in range(n_tiles):
                    tiles[t].block[i] = vload(source + tiles[t].column)
            for t in range(n_tiles):
                if tiles[t].is_spoiled:
                    continue
                tile_start = start + tiles[t].column * sizeof(real)
                if self.brackets[1] < self.brackets[2]:
                    sift(tiles + t, n_rows, tile_start, upcoming, True)
                else:
                    sift(tiles + t, n_rows, tile_start, upcoming, False)
                self.stop_full_lanes(tiles + t)

        cdef real[LANES] means
        cdef Py_ssize_t overlap
        for t in range(n_tiles):
            vstore(means, vset(NAN))
            if not tiles[t].is_spoiled:
                self.finish(tiles + t, means)
            overlap = column + t * LANES - tiles[t].column
            memcpy(
                &self.out[draw, outer, column + t * LANES], means + overlap,
                (LANES - overlap) * sizeof(real),
            )


def band_means(
    const real[:, :, :] values,
    const Py_ssize_t[:, ::1] offsets,
    const double[::1] weights,
    double total,
    Py_ssize_t first,
    Py_ssize_t last,
    const Py_ssize_t[::1] sample,
    brackets,
    Py_ssize_t capacity,
    real[:, :, ::1] out,
):
    """Fill out[draw, outer, inner] with the sorted column times the weights, over their total.

    The weights are zero outside the ranks `first` to `last`, and equal between them. values is
    (outer, trials, inner), and contiguous along inner, which is at least 16 long. offsets lists
    each draw's trials in bytes, and `sample` picks from that list. `brackets` holds four ranks in
    the sorted sample: either side of `first`, and either side of `last`.

    A result is NaN if its column has a NaN, if a bracket misses, or if the brackets hold
    `capacity` values. It is not finite either if its sum overflows.
    """
    cdef _Select job = _Select()
    cdef Py_ssize_t n = offsets.shape[1], width = PANEL_BYTES // sizeof(real)
    job.values, job.offsets, job.sample, job.out = values, offsets, sample, out
    job.first, job.last, job.brackets, job.capacity = first, last, brackets, capacity
    job.first_weight, job.total_weight = weights[first], total
    job.last_weight = weights[last] if last > first else 0
    job.inner_weight = weights[first + 1] if last > first + 1 else 0
    job.n_panels = (values.shape[2] + width - 1) // width
    job.tile_rows = max(capacity, sample.shape[0])
    job.tile_rows += BLOCK + job.tile_rows // (MAX_SORT // 2)  # for a last block, or for padding
    cdef size_t input_bytes = values.shape[0] * values.shape[2] * n * sizeof(real)
    job.max_scratch_bytes = max(<size_t>USUAL_SCRATCH_BYTES, input_bytes // 4)
    job.run(
        out.shape[0] * out.shape[1] * job.n_panels,
        2.0 * n * min(width, values.shape[2]),
        PANEL_BYTES // sizeof(vec) * (job.tile_rows * sizeof(vec) + sizeof(Tile) + LINE) + LINE,
    )
