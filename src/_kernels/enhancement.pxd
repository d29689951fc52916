"""Threshold-free cluster enhancement (Smith and Nichols, 2009), without steps.

TFCE at a point is ∫ √size(h) h² dh, from 0 to its height. Points join their components in
order of falling height, and so sizes are constant in between. A component's `total` is three
times the TFCE that its best point would end with, if nothing more were to join.

Falling order jumps all over the map, and so a long map is taken in slabs of time that fit the
cache. A component that touches its slab's edge gets a stand-in, and from then on its changes
go into a journal. Replaying all slabs' entries by falling height completes those components.
"""

from libc.math cimport sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

from .components cimport (
    Component, Forest, Journal, Links, Patches, empty_forest, forest_bytes, join, merge,
    no_patches, patches_bytes, stand_in_for, write_entry,
)
from .falling cimport BANDS, Bands, Item, bands_bytes, deal, empty_bands, sort_band
from .runtime cimport carve


cdef enum:
    SLAB_POINTS = 8192  # with their order and their components, these fit a core's own cache
    MIN_SLAB_TIMES = 32  # in a thinner slab, nearly every component would touch an edge


cdef struct Slabs:
    Py_ssize_t n_points, slab_points
    Forest forest
    Journal journal
    Bands bands
    uint32_t* stand_in_at  # each point on an edge between two slabs


cdef inline Links links_of_slab(const Links* links) noexcept nogil:
    cdef Py_ssize_t n_times = links.n_points // links.n_channels
    cdef Py_ssize_t most = max(<Py_ssize_t>MIN_SLAB_TIMES, SLAB_POINTS // links.n_channels)
    cdef Py_ssize_t n_slabs = (n_times + most - 1) // most
    cdef Links slab = links[0]
    slab.n_points = (n_times + n_slabs - 1) // n_slabs * links.n_channels
    return slab


cdef inline Py_ssize_t most_entries(const Links* links) noexcept nogil:
    """One for each point, when it joins or when its patch merges, and one across each edge."""
    return links.n_points + links.n_points // links_of_slab(links).n_points * links.n_channels + 1


cdef inline size_t slabs_bytes(const Links* links) noexcept nogil:
    cdef Links slab = links_of_slab(links)
    return (
        forest_bytes(&slab) + patches_bytes(links.n_points) + bands_bytes(most_entries(links))
        + most_entries(links) * (sizeof(double) + sizeof(uint64_t))
        + links.n_points * sizeof(uint32_t) + 3 * 64
    )


cdef inline Slabs empty_slabs(const Links* links, void** scratch) noexcept nogil:
    cdef Links slab = links_of_slab(links)
    cdef Slabs slabs
    slabs.n_points, slabs.slab_points = links.n_points, slab.n_points
    slabs.forest = empty_forest(&slab, scratch)
    slabs.bands = empty_bands(most_entries(links), scratch)
    slabs.journal.stand_ins = no_patches(links.n_points, scratch)
    slabs.journal.n_entries = 0
    slabs.journal.heights = <double*>carve(scratch, most_entries(links) * sizeof(double))
    slabs.journal.entries = <uint64_t*>carve(scratch, most_entries(links) * sizeof(uint64_t))
    slabs.stand_in_at = <uint32_t*>carve(scratch, links.n_points * sizeof(uint32_t))
    return slabs


cdef inline double grow(Component* component, double height) noexcept nogil:
    """Add a point, and return the new total."""
    component.size += 1
    cdef double root = sqrt(component.size)
    component.total += (root - component.root_of_size) * (height * height * height)
    component.root_of_size = root
    return component.total


cdef inline double sweep_slab(
    Slabs* slabs, Py_ssize_t start, Py_ssize_t stop, bint negative
) noexcept nogil:
    """Join the dealt points of one sign, and return the largest total within the slab."""
    cdef Forest forest = slabs.forest
    cdef Journal* journal = &slabs.journal
    cdef uint32_t n_channels = forest.links.n_channels, point
    cdef uint32_t inner_start = n_channels if start > 0 else 0
    cdef uint32_t inner_stop = stop - start - (n_channels if stop < slabs.n_points else 0)
    cdef Component* component
    cdef double height, largest = 0
    cdef Py_ssize_t band, i
    forest.journal = journal
    for band in range(BANDS - 1, -1, -1):
        for i in range(sort_band(&slabs.bands, negative * BANDS + band)):
            height, point = slabs.bands.ordered[i].height, slabs.bands.ordered[i].tag
            component = join(&forest, point, height, True)
            largest = max(largest, grow(component, height))
            write_entry(journal, height, component.stand_in, 0)
            if point < inner_start or point >= inner_stop:
                slabs.stand_in_at[start + point] = stand_in_for(component, journal)
    memset(forest.patch_at, 0, (stop - start) * sizeof(uint32_t))
    return largest


cdef inline double replay(Journal* journal, Bands* bands) noexcept nogil:
    """Return the largest total of any stand-in, and leave the journal empty."""
    cdef Patches* stand_ins = &journal.stand_ins
    cdef Item entry
    cdef uint32_t one, other
    cdef double largest = 0
    cdef Py_ssize_t band, i
    deal(bands, journal.heights, journal.entries, journal.n_entries)
    for band in range(BANDS - 1, -1, -1):
        for i in range(sort_band(bands, band)):
            entry = bands.ordered[i]
            one = <uint32_t>stand_ins.names[<uint32_t>entry.tag]
            other = <uint32_t>stand_ins.names[entry.tag >> 32]
            if not other:
                grow(stand_ins.components + one, entry.height)
            elif other != one:
                one = merge(stand_ins, one, other, entry.height, True)
            largest = max(largest, stand_ins.components[one].total)
    journal.n_entries = stand_ins.count = 0
    return largest


cdef inline double largest_tfce(Slabs* slabs, const double* values, bint two_sided) noexcept nogil:
    cdef Py_ssize_t n_channels = slabs.forest.links.n_channels, start, stop, side, point
    cdef double before, after, height, largest = 0
    for start from 0 <= start < slabs.n_points by slabs.slab_points:
        stop = min(start + slabs.slab_points, slabs.n_points)
        deal(&slabs.bands, values + start, NULL, stop - start)
        for side in range(1 + two_sided):
            largest = max(largest, sweep_slab(slabs, start, stop, side))
        # Two points of one sign on either side of the edge meet at the lower one's height.
        for point in range(start, start + n_channels if start else 0):
            before, after = values[point - n_channels], values[point]
            height = min(before, after)
            if two_sided:
                height = max(height, min(-before, -after))
            if height > 0:
                write_entry(
                    &slabs.journal, height, slabs.stand_in_at[point - n_channels],
                    slabs.stand_in_at[point],
                )
    return max(largest, replay(&slabs.journal, &slabs.bands)) / 3


cdef inline void tfce_of_every_point(
    Forest* forest, Bands* bands, const double* heights, double* out
) noexcept nogil:
    """Of the positive points, in one piece. The forest needs room for its successors."""
    cdef Component* component
    cdef uint32_t point, successor
    cdef double high, low, below
    cdef Py_ssize_t band, i
    deal(bands, heights, NULL, forest.links.n_points)
    for band in range(BANDS - 1, -1, -1):
        for i in range(sort_band(bands, band)):
            point = bands.ordered[i].tag
            component = join(forest, point, heights[point], True)
            grow(component, heights[point])
            forest.successors[component.latest_point] = forest.successors[point] = point
            component.latest_point = point
            out[point] = component.root_of_size
    # From the bottom up, a point has its successor's integral and the slice between the two.
    for band in range(BANDS):
        for i in range(sort_band(bands, band) - 1, -1, -1):
            point = bands.ordered[i].tag
            successor = forest.successors[point]
            high = heights[point]
            low = 0 if successor == point else heights[successor]
            below = 0 if successor == point else out[successor]
            out[point] = below + out[point] * (high * high * high - low * low * low) / 3
