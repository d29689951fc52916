"""Sort every lane of a column of vectors with Batcher's odd-even merge network."""

from .simd cimport prefetch, vec


cdef extern from "networks.h" nogil:
    enum: MAX_SORT
    enum: MAX_MERGE
    # `middle` is the first row of the upper run; the runs have `below` and `above` rows.
    void sort_few(vec* rows, Py_ssize_t n)
    void merge_few(vec* middle, Py_ssize_t stride, Py_ssize_t below, Py_ssize_t above)
    void tidy_2(vec* middle, Py_ssize_t stride, Py_ssize_t below, Py_ssize_t above)
    void tidy_3(vec* middle, Py_ssize_t stride, Py_ssize_t below, Py_ssize_t above)


cdef enum:
    # Longer runs are merged at strides that all fall in one set of the L1 cache.
    MAX_IN_PLACE = 256


cdef struct Ahead:
    # The input needed next. Hardware cannot follow one stream per trial, so the
    # sort asks for a few cache lines between its pieces.
    const char* base
    const Py_ssize_t* lines
    const Py_ssize_t* end
    Py_ssize_t per_piece


cdef inline void fetch(Ahead* ahead) noexcept nogil:
    cdef const Py_ssize_t* line = ahead.lines
    cdef const Py_ssize_t* stop = line + min(ahead.per_piece, ahead.end - line)
    while line < stop:
        prefetch(ahead.base + line[0])
        line += 1
    ahead.lines = stop


cdef inline int count_stages(Py_ssize_t n, Py_ssize_t longest) noexcept nogil:
    """How often to halve a run to `longest` rows. A lone stage is not worth its pass."""
    cdef int stages = 0
    while (n - 1) >> stages >= longest:
        stages += 1
    return 2 if stages == 1 else stages


cdef inline Py_ssize_t count_pieces(Py_ssize_t n) noexcept nogil:
    """How often a sort of n rows calls fetch."""
    if n <= MAX_SORT:
        return 1
    cdef Py_ssize_t upper = n - n // 2
    cdef Py_ssize_t merges = 1 << count_stages(upper, MAX_MERGE) if upper <= MAX_IN_PLACE else 0
    return 1 + merges + count_pieces(n // 2) + count_pieces(upper)


cdef inline void tidy(vec* middle, Py_ssize_t below, Py_ssize_t above, int stages) noexcept nogil:
    """Finish a merge in which every 2**stages-th row is already in order."""
    cdef Py_ssize_t r, stride
    cdef bint three
    while stages:
        three = stages % 3 == 0
        stages -= 3 if three else 2
        stride = 1 << stages
        for r in range(stride):
            if three:
                tidy_3(middle + r, stride, (below + r) >> stages, -((r - above) >> stages))
            else:
                tidy_2(middle + r, stride, (below + r) >> stages, -((r - above) >> stages))


cdef inline void merge_fetching(
    vec* middle, Py_ssize_t below, Py_ssize_t above, Ahead* ahead
) noexcept nogil:
    cdef int stages = count_stages(max(below, above), MAX_MERGE)
    cdef Py_ssize_t r, stride = 1 << stages
    for r in range(stride):
        if ahead != NULL:
            fetch(ahead)
        merge_few(middle + r, stride, (below + r) >> stages, -((r - above) >> stages))
    tidy(middle, below, above, stages)


cdef inline void merge_in_place(vec* middle, Py_ssize_t below, Py_ssize_t above) noexcept nogil:
    merge_fetching(middle, below, above, NULL)


cdef inline void merge_gathered(vec* middle, Py_ssize_t below, Py_ssize_t above) noexcept nogil:
    cdef vec[MAX_IN_PLACE] gathered
    cdef vec* centre = &gathered[MAX_IN_PLACE // 2]
    cdef int stages = count_stages(max(below, above), MAX_IN_PLACE // 2)
    cdef Py_ssize_t r, j, first, stop, stride = 1 << stages
    for r in range(stride):
        first, stop = -((below + r) >> stages), -((r - above) >> stages)
        for j in range(first, stop):
            centre[j] = middle[r + j * stride]
        merge_in_place(centre, -first, stop)
        for j in range(first, stop):
            middle[r + j * stride] = centre[j]
    tidy(middle, below, above, stages)


cdef inline void merge_halves(vec* rows, Py_ssize_t n) noexcept nogil:
    if n - n // 2 <= MAX_IN_PLACE:
        merge_in_place(rows + n // 2, n // 2, n - n // 2)
    else:
        merge_gathered(rows + n // 2, n // 2, n - n // 2)


cdef inline void sort(vec* rows, Py_ssize_t n, Ahead* ahead) noexcept nogil:
    cdef Py_ssize_t lower = n // 2, upper = n - lower
    if n <= MAX_SORT:
        fetch(ahead)
        sort_few(rows, n)
        return
    sort(rows, lower, ahead)
    sort(rows + lower, upper, ahead)
    if upper <= MAX_IN_PLACE:
        merge_fetching(rows + lower, lower, upper, ahead)
    else:
        merge_gathered(rows + lower, lower, upper)
    fetch(ahead)
