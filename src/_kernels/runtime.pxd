cdef class Job:
    cdef size_t max_scratch_bytes  # over all threads, if set: fewer threads run to stay within it

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil
    cdef int run(self, Py_ssize_t n_tasks, double task_ns, size_t scratch_bytes) except -1


cdef inline void* carve(void** scratch, size_t n_bytes) noexcept nogil:
    """Take the next piece of scratch. Pieces start on cache lines, so allow 64 bytes for each."""
    cdef void* piece = scratch[0]
    scratch[0] = <char*>piece + (n_bytes + 63) // 64 * 64
    return piece
