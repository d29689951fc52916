"""Grow connected sets of points, one point at a time, for cluster mass and for exact TFCE.

Points are numbered time × channels + channel. A point with no neighbour yet starts a patch,
and any other point joins one. Each patch names its component outright, so there is no chain
of parents to follow: when two components meet, the smaller one's patches are renamed.

For cluster mass, a component's `total` is its mass. For TFCE, see enhancement.pxd.
"""

from libc.math cimport sqrt
from libc.stdint cimport uint32_t, uint64_t
from libc.string cimport memset

from .runtime cimport carve


cdef enum:
    LINKS_TOGETHER = 5  # two rounds cover two samples and up to eight channels, as on most caps


cdef struct Links:
    # Channel c's neighbours are offsets[starts[c]:starts[c + 1]] points away. Zeros pad each
    # list to a multiple of LINKS_TOGETHER.
    const Py_ssize_t* starts
    const int* offsets
    uint32_t n_channels
    Py_ssize_t n_points


cdef struct Component:
    double total, root_of_size
    uint32_t size
    uint32_t stand_in  # its patch in the Journal, or 0
    uint32_t latest_point


cdef struct Patches:
    # Patches are numbered from 1, and a component by one of its patches.
    uint32_t count
    uint64_t* names
    uint32_t* rings  # each patch's next in the same component
    Component* components


cdef struct Journal:
    # What happens to components that may reach beyond the points at hand, to be replayed later.
    # An entry has two stand-ins that meet, or one that gains a point, and 0.
    Patches stand_ins
    Py_ssize_t n_entries
    double* heights
    uint64_t* entries


cdef struct Forest:
    Links links
    uint32_t* patch_at  # each point, or 0. An empty time lies before the first and after the last.
    Patches patches
    Journal* journal
    uint32_t* successors  # if wanted, the next point to join each point's component, or itself


cdef inline size_t patches_bytes(Py_ssize_t most) noexcept nogil:
    return (most + 1) * (sizeof(uint64_t) + sizeof(uint32_t) + sizeof(Component)) + 3 * 64


cdef inline Patches no_patches(Py_ssize_t most, void** scratch) noexcept nogil:
    cdef Patches patches
    patches.count = 0
    patches.names = <uint64_t*>carve(scratch, (most + 1) * sizeof(uint64_t))
    patches.rings = <uint32_t*>carve(scratch, (most + 1) * sizeof(uint32_t))
    patches.components = <Component*>carve(scratch, (most + 1) * sizeof(Component))
    patches.names[0] = 0
    return patches


cdef inline size_t forest_bytes(const Links* links) noexcept nogil:
    cdef size_t n_padded = links.n_points + 2 * links.n_channels
    return n_padded * sizeof(uint32_t) + 64 + patches_bytes(links.n_points)


cdef inline Forest empty_forest(const Links* links, void** scratch) noexcept nogil:
    cdef size_t n_bytes = (links.n_points + 2 * links.n_channels) * sizeof(uint32_t)
    cdef uint32_t* padded = <uint32_t*>memset(carve(scratch, n_bytes), 0, n_bytes)
    cdef Patches patches = no_patches(links.n_points, scratch)
    return Forest(links[0], padded + links.n_channels, patches, NULL, NULL)


cdef inline uint64_t name_of(uint32_t component) noexcept nogil:
    """The number beside its complement. In the OR of unequal names, the halves share a bit."""
    return (<uint64_t>~component << 32) | component


cdef inline uint32_t start_patch(Patches* patches, Component component) noexcept nogil:
    cdef uint32_t patch = patches.count + 1
    patches.count = patch
    patches.names[patch] = name_of(patch)
    patches.rings[patch] = patch
    patches.components[patch] = component
    return patch


cdef inline uint32_t merge(
    Patches* patches, uint32_t one, uint32_t other, double height, bint enhancing
) noexcept nogil:
    """Return the number of the joint component."""
    cdef bint swap = patches.components[one].size < patches.components[other].size
    cdef uint32_t kept = other if swap else one, lost = one if swap else other
    cdef Component* large = patches.components + kept
    cdef Component* small = patches.components + lost
    cdef uint32_t patch = patches.rings[lost]
    cdef double cube = height * height * height, best_so_far
    patches.names[lost] = name_of(kept)
    while patch != lost:
        patches.names[patch] = name_of(kept)
        patch = patches.rings[patch]
    patches.rings[kept], patches.rings[lost] = patches.rings[lost], patches.rings[kept]
    large.size += small.size
    if enhancing:
        best_so_far = max(
            large.total - large.root_of_size * cube, small.total - small.root_of_size * cube
        )
        large.root_of_size = sqrt(large.size)
        large.total = best_so_far + large.root_of_size * cube
    else:
        large.total += small.total
    return kept


cdef inline uint32_t stand_in_for(Component* component, Journal* journal) noexcept nogil:
    if not component.stand_in:
        component.stand_in = start_patch(&journal.stand_ins, component[0])
    return component.stand_in


cdef inline void write_entry(
    Journal* journal, double height, uint32_t one, uint32_t other
) noexcept nogil:
    """An entry about no stand-in is not kept. That is too irregular to decide by a branch."""
    journal.heights[journal.n_entries] = height
    journal.entries[journal.n_entries] = (<uint64_t>other << 32) | one
    journal.n_entries += one != 0


cdef inline void note_meeting(
    Forest* forest, Component* one, Component* other, uint32_t point, double height
) noexcept nogil:
    cdef Journal* journal = forest.journal
    if one.stand_in | other.stand_in:
        write_entry(journal, height, stand_in_for(one, journal), stand_in_for(other, journal))
    if forest.successors:
        forest.successors[one.latest_point] = forest.successors[other.latest_point] = point


cdef inline Component* join(
    Forest* forest, uint32_t point, double height, bint enhancing
) noexcept nogil:
    """Give the point to the component of its neighbours, merging them if there are several."""
    cdef uint32_t channel = point % forest.links.n_channels, found, other
    cdef const int* first = forest.links.offsets + forest.links.starts[channel]
    cdef const int* stop = forest.links.offsets + forest.links.starts[channel + 1]
    cdef const int* link = first
    cdef const uint64_t* names = forest.patches.names
    cdef Component* components = forest.patches.components
    cdef uint32_t* around = forest.patch_at + point
    cdef uint64_t all_names = 0
    cdef int i
    while link < stop:
        for i in range(LINKS_TOGETHER):
            all_names |= names[around[link[i]]]
        link += LINKS_TOGETHER
    found = <uint32_t>all_names
    if not found:
        found = start_patch(&forest.patches, Component(0, 0, 0, 0, point))
    elif found & (all_names >> 32):
        found = 0
        for i in range(stop - first):
            found = max(found, <uint32_t>names[around[first[i]]])
        for i in range(stop - first):
            other = <uint32_t>names[around[first[i]]]
            if (other != 0) & (other != found):
                if enhancing:
                    note_meeting(forest, components + found, components + other, point, height)
                found = merge(&forest.patches, found, other, height, enhancing)
    around[0] = found
    return components + found


cdef inline double add_mass(Forest* forest, uint32_t point, double height) noexcept nogil:
    """Return the mass of the point's cluster so far. Points may come in any order."""
    cdef Component* cluster = join(forest, point, height, False)
    cluster.size += 1
    cluster.total += height
    return cluster.total
