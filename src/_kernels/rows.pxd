"""Read float32 or float64 trials of any layout into padded rows of doubles, and sum over them."""

from libc.string cimport memcpy

from .simd cimport LANES, vadd, vec, vfma, vload, vset, vstore, vsub, vsum


cdef struct Trials:
    const char* data
    Py_ssize_t n_trials, n_channels, n_times
    Py_ssize_t trial_stride, channel_stride, time_stride
    bint single


cdef inline Trials view_trials(array) except *:
    """The caller keeps the array alive."""
    cdef const float[:, :, :] floats
    cdef const double[:, :, :] doubles
    cdef Trials trials
    trials.single = array.itemsize == sizeof(float)
    if trials.single:
        floats = array
        trials.data = <const char*>&floats[0, 0, 0]
    else:
        doubles = array
        trials.data = <const char*>&doubles[0, 0, 0]
    trials.n_trials, trials.n_channels, trials.n_times = array.shape
    trials.trial_stride, trials.channel_stride, trials.time_stride = array.strides
    return trials


cdef inline Py_ssize_t padded(Py_ssize_t n) noexcept nogil:
    """Room for n doubles in whole pairs of vectors, on any instruction set."""
    return (n + 15) & -16


cdef inline char* row_start(
    const Trials* trials, Py_ssize_t trial, Py_ssize_t channel
) noexcept nogil:
    return <char*>trials.data + trial * trials.trial_stride + channel * trials.channel_stride


cdef inline void read_row(
    const Trials* trials, Py_ssize_t trial, Py_ssize_t channel, double* row
) noexcept nogil:
    cdef const char* start = row_start(trials, trial, channel)
    cdef Py_ssize_t t, n = trials.n_times, stride = trials.time_stride
    if trials.single and stride == sizeof(float):
        for t in range(n):
            row[t] = (<const float*>start)[t]
    elif trials.single:
        for t in range(n):
            row[t] = (<const float*>(start + t * stride))[0]
    elif stride == sizeof(double):
        memcpy(row, start, n * sizeof(double))
    else:
        for t in range(n):
            row[t] = (<const double*>(start + t * stride))[0]


cdef inline const double* see_row(
    const Trials* trials, Py_ssize_t trial, Py_ssize_t channel, double* spare
) noexcept nogil:
    """The row where it lies, if it is contiguous doubles, or else a copy in `spare`."""
    if not trials.single and trials.time_stride == sizeof(double):
        return <const double*>row_start(trials, trial, channel)
    read_row(trials, trial, channel, spare)
    return spare


cdef inline void write_row(
    const Trials* trials, Py_ssize_t trial, Py_ssize_t channel, const double* row
) noexcept nogil:
    """Only for the library's own scratch arrays, whose rows are contiguous."""
    cdef char* start = row_start(trials, trial, channel)
    cdef Py_ssize_t t
    if trials.single:
        for t in range(trials.n_times):
            (<float*>start)[t] = <float>row[t]
    else:
        memcpy(start, row, trials.n_times * sizeof(double))


cdef inline void fill(double* row, Py_ssize_t start, Py_ssize_t stop, double value) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(start, stop):
        row[t] = value


cdef inline void add_scaled(
    double* row, const double* other, double factor, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t t
    for t in range(n):
        row[t] += factor * other[t]


cdef inline double centre(double* row, Py_ssize_t n) noexcept nogil:
    """Subtract the mean and return it. The padding and a flat row become exactly zero."""
    cdef double first = row[0], mean
    cdef vec origin = vset(first), a = vset(0), b = a
    cdef Py_ssize_t t
    fill(row, n, padded(n), first)
    for t from 0 <= t < padded(n) by 2 * LANES:
        a = vadd(a, vsub(vload(row + t), origin))
        b = vadd(b, vsub(vload(row + t + LANES), origin))
    mean = first + vsum(vadd(a, b)) / n
    fill(row, n, padded(n), mean)
    for t from 0 <= t < padded(n) by LANES:
        vstore(row + t, vsub(vload(row + t), vset(mean)))
    return mean


cdef inline double dot(const double* x, const double* y, Py_ssize_t n) noexcept nogil:
    """n is a padded length."""
    cdef vec a = vset(0), b = a
    cdef Py_ssize_t t
    for t from 0 <= t < n by 2 * LANES:
        a = vfma(vload(x + t), vload(y + t), a)
        b = vfma(vload(x + t + LANES), vload(y + t + LANES), b)
    return vsum(vadd(a, b))
