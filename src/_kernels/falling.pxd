"""Put items in order of falling height, in time proportional to their number.

One pass deals the items into bands of height. A band fits in the cache, however many items
there are. It is sorted when it is needed, by dealing it again into slots that are mostly empty.
"""

from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memcpy, memset

from .runtime cimport carve
from .simd cimport prefetch


cdef enum:
    # Bands divide the octaves of 1 + height evenly. The last takes all that is higher.
    MANTISSA_BITS = 52
    BAND_BITS = 4
    BANDS = 4 << BAND_BITS
    SLOTS_PER_ITEM = 2  # at least
    MAX_SLOT_BITS = 16
    ITEMS_AHEAD = 8  # two cache lines. Hardware cannot follow a stream for every band.


cdef struct Item:
    double height
    uint64_t tag


cdef struct Bands:
    # Band b is items[starts[b]:starts[b + 1]]. Those of negative items, by magnitude, are
    # BANDS further on.
    uint32_t* starts
    Item* items
    Item* ordered  # the band that was sorted last
    uint32_t* slots


cdef inline size_t bands_bytes(Py_ssize_t n_items) noexcept nogil:
    cdef size_t n_counts = 2 * BANDS + 2 + (1 << MAX_SLOT_BITS)
    return 2 * n_items * sizeof(Item) + n_counts * sizeof(uint32_t) + 4 * 64


cdef inline Bands empty_bands(Py_ssize_t n_items, void** scratch) noexcept nogil:
    cdef Bands bands
    bands.starts = <uint32_t*>carve(scratch, (2 * BANDS + 2) * sizeof(uint32_t))
    bands.items = <Item*>carve(scratch, n_items * sizeof(Item))
    bands.ordered = <Item*>carve(scratch, n_items * sizeof(Item))
    bands.slots = <uint32_t*>carve(scratch, (1 << MAX_SLOT_BITS) * sizeof(uint32_t))
    return bands


cdef inline uint64_t bits_of(double value) noexcept nogil:
    """For positive numbers, these rise with the value."""
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(double))
    return bits


cdef inline uint64_t band_of(double value) noexcept nogil:
    cdef uint64_t band = (bits_of(1 + abs(value)) - bits_of(1)) >> (MANTISSA_BITS - BAND_BITS)
    return min(band, <uint64_t>BANDS - 1) + BANDS * (bits_of(value) >> 63)


cdef inline void deal(
    Bands* bands, const double* values, const uint64_t* tags, Py_ssize_t n_items
) noexcept nogil:
    """Zeros, which have no sign, are left out. Without tags, an item's tag is its index."""
    cdef uint32_t* ends = bands.starts + 1
    cdef Py_ssize_t i, band
    memset(bands.starts, 0, (2 * BANDS + 2) * sizeof(uint32_t))
    for i in range(n_items):
        if bits_of(values[i]) << 1:
            ends[band_of(values[i]) + 1] += 1
    for band in range(2 * BANDS):
        ends[band + 1] += ends[band]
    for i in range(n_items):
        if bits_of(values[i]) << 1:
            band = band_of(values[i])
            bands.items[ends[band]] = Item(abs(values[i]), tags[i] if tags else <uint64_t>i)
            ends[band] += 1
            prefetch(bands.items + ends[band] + ITEMS_AHEAD)


cdef inline void insert_at_gaps(Item* items, Py_ssize_t n, Py_ssize_t gap) noexcept nogil:
    cdef Item item
    cdef Py_ssize_t i, j
    for i in range(gap, n):
        if items[i - gap].height < items[i].height:
            item, j = items[i], i
            while j >= gap and items[j - gap].height < item.height:
                items[j] = items[j - gap]
                j -= gap
            items[j] = item


cdef inline Py_ssize_t sort_band(Bands* bands, Py_ssize_t band) noexcept nogil:
    """Fill bands.ordered, and return how many items it has."""
    cdef const Item* items = bands.items + bands.starts[band]
    cdef Py_ssize_t n = bands.starts[band + 1] - bands.starts[band], i, gap = 1
    cdef uint32_t* slots = bands.slots
    cdef uint32_t slot, count, start = 0, fullest = 0
    cdef int slot_bits = 0
    if not n:
        return 0
    while slot_bits < MAX_SLOT_BITS and 1 << slot_bits < SLOTS_PER_ITEM * n:
        slot_bits += 1
    cdef int shift = MANTISSA_BITS - BAND_BITS - slot_bits
    cdef uint32_t last = (1 << slot_bits) - 1

    memset(slots, 0, (last + 1) * sizeof(uint32_t))
    for i in range(n):
        slots[~(bits_of(1 + items[i].height) >> shift) & last] += 1
    for slot in range(last + 1):
        count = slots[slot]
        slots[slot] = start
        start += count
        fullest = max(fullest, count)
    for i in range(n):
        slot = ~(bits_of(1 + items[i].height) >> shift) & last
        bands.ordered[slots[slot]] = items[i]
        slots[slot] += 1

    # Shell's sort, with Knuth's gaps, finishes. Usually no item is far from its place, and one
    # pass is enough. In the last band, which has no upper edge, the slots say nothing.
    if band % BANDS == BANDS - 1:
        fullest = n
    while gap < fullest // 9:
        gap = 3 * gap + 1
    while gap:
        insert_at_gaps(bands.ordered, n, gap)
        gap //= 3
    return n
