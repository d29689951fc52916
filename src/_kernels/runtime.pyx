"""What every kernel shares: the CPU probe, threads, scratch memory, Ctrl-C and fork safety."""

import os

from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cython.parallel cimport prange, threadid


cdef extern from "runtime.h" nogil:
    bint HAVE_OPENMP
    int omp_get_max_threads()
    double omp_get_wtime()
    bint dismiss_threads()
    int cpu_level()


cdef double WORTH_A_THREAD_NS = 4e4
cdef double BETWEEN_SIGNALS_NS = 5e7
cdef double NOTICEABLE_SECONDS = 5e-4


def instruction_sets():
    """The builds that this CPU can run, slowest first."""
    return ("baseline", "avx2", "avx512")[:cpu_level() + 1]


def has_openmp():
    return HAVE_OPENMP


def max_threads():
    return omp_get_max_threads()


# A child of a process whose threads could not be dismissed keeps to one thread.
cdef bint had_team = False, dismissed = False, orphaned = False


def _before_fork():
    global dismissed
    dismissed = not orphaned and dismiss_threads()


def _in_child():
    global orphaned
    orphaned = had_team and not dismissed


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before_fork, after_in_child=_in_child)


cdef class Job:
    """Independent tasks. How work is cut into tasks never depends on the thread count."""

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        """Do one task. `scratch` is this thread's alone, and starts on a cache line."""

    cdef int run(self, Py_ssize_t n_tasks, double task_ns, size_t scratch_bytes) except -1:
        """Do every task, given a rough time for one."""
        cdef double useful = min(<double>n_tasks, n_tasks * task_ns / WORTH_A_THREAD_NS)
        cdef int n_threads = <int>max(1.0, min(<double>omp_get_max_threads(), useful))
        if self.max_scratch_bytes:
            n_threads = <int>max(1, min(<size_t>n_threads, self.max_scratch_bytes // scratch_bytes))
        cdef Py_ssize_t batch = n_threads * (2 + <Py_ssize_t>(BETWEEN_SIGNALS_NS / (task_ns + 1)))
        cdef Py_ssize_t task, start = 0, stop

        cdef size_t stride = (scratch_bytes + 127) // 128 * 128
        cdef char* memory = <char*>PyMem_Malloc(n_threads * stride + 128)
        if memory == NULL:
            raise MemoryError(f"Could not allocate {n_threads * stride:,} bytes of scratch memory.")
        cdef char* scratch = memory + (128 - <size_t>memory % 128)
        try:
            while start < n_tasks:
                stop = min(start + batch, n_tasks)
                if n_threads > 1 and not orphaned and not crowded((stop - start) * task_ns):
                    in_parallel(self, start, stop, n_threads, scratch, stride)
                else:
                    with nogil:
                        for task in range(start, stop):
                            self.work(task, scratch)
                PyErr_CheckSignals()
                start = stop
        finally:
            PyMem_Free(memory)
        return 0


# On busy cores a team waits whole time slices for its last thread. When that has cost more
# than the team saved, jobs too short to make up for it run alone for a while.
cdef double stall = 0, alone_until = 0


cdef bint crowded(double job_ns) noexcept:
    return job_ns < 4e9 * stall and omp_get_wtime() < alone_until


cdef void in_parallel(
    Job job, Py_ssize_t start, Py_ssize_t stop, int n_threads, char* scratch, size_t stride
) noexcept:
    global stall, alone_until, had_team
    had_team = True
    cdef double began = omp_get_wtime(), working = 0, task_began
    cdef Py_ssize_t task
    for task in prange(start, stop, nogil=True, schedule="dynamic", num_threads=n_threads):
        task_began = omp_get_wtime()
        job.work(task, scratch + threadid() * stride)
        working += omp_get_wtime() - task_began
    cdef double now = omp_get_wtime(), lost = now - began - working
    if lost > NOTICEABLE_SECONDS:
        # A single stall may be chance, so it costs little.
        stall, alone_until = lost, now + min((40 if now < alone_until + 0.1 else 1) * lost, 1.0)


cdef class _Calls(Job):
    cdef object function, error

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        with gil:
            if self.error is None:
                try:
                    self.function(task)
                except BaseException as error:
                    self.error = error


def for_each(function, Py_ssize_t n_tasks, double task_ns):
    """Call function(task) on the kernels' threads: for NumPy work that releases the GIL."""
    cdef _Calls job = _Calls()
    job.function = function
    job.run(n_tasks, task_ns, 0)
    if job.error is not None:
        try:
            raise job.error
        finally:
            job.error = None
