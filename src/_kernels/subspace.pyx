"""EASA, channel by channel: autocorrelation, prewhitened eigenvectors, and overlap-averaging."""

import numpy as np

cimport cython
from libc.math cimport sqrt
from libc.string cimport memcpy
from scipy.linalg.cython_blas cimport dgemm
from scipy.linalg.cython_lapack cimport dsygvd

from .rows cimport Trials, add_scaled, centre, dot, fill, padded, read_row, view_trials
from .runtime cimport Job, carve
from .simd cimport LANES, vec, vfma, vload, vset, vstore


cdef enum:
    TASK_PRODUCTS = 100_000_000  # so that Ctrl-C is answered soon
    LAG_VECTORS = 7  # running sums that fit in the registers
    FILTER_ROWS = 64  # trials filtered together
    MIN_PRODUCT_ROWS = 8  # for fewer, setting up a matrix product costs more than it saves
    MIN_BLOCK = 16  # samples that one product gives, between these limits
    MAX_BLOCK = 64


@cython.final
cdef class _Autocorrelate(Job):
    cdef Trials trials
    cdef const Py_ssize_t[::1] members
    cdef const double[:, ::1] about
    cdef double[:, ::1] out

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef Py_ssize_t n = self.trials.n_times, lags = self.out.shape[1], member, lag
        cdef double* sums = <double*>carve(&scratch, (lags + 64) * sizeof(double))
        cdef double* row = <double*>scratch
        fill(sums, 0, lags + 64, 0)
        fill(row, 0, padded(n) + lags + 128, 0)
        for member in range(self.members.shape[0]):
            read_row(&self.trials, self.members[member], channel, row)
            add_scaled(row, &self.about[channel, 0], -1, n)
            centre(row, n)
            for lag from 0 <= lag < lags by LAG_VECTORS * LANES:
                add_lags(row, n - lag, lag, sums + lag)
        add_scaled(&self.out[channel, 0], sums, 1.0 / n, lags)


cdef inline void add_lags(
    const double* row, Py_ssize_t n, Py_ssize_t first, double* sums
) noexcept nogil:
    """Several vectors of lags. Samples a vector apart share their loads, one place shifted."""
    cdef vec[LAG_VECTORS] total
    cdef vec x, y, later, next_later
    cdef Py_ssize_t start, t, k
    for k in range(LAG_VECTORS):
        total[k] = vload(sums + k * LANES)
    for start from 0 <= start < n by 2 * LANES:
        for t in range(start, start + LANES):
            x, y = vset(row[t]), vset(row[t + LANES])
            later = vload(row + t + first)
            for k in range(LAG_VECTORS):
                next_later = vload(row + t + first + (k + 1) * LANES)
                total[k] = vfma(y, next_later, vfma(x, later, total[k]))
                later = next_later
    for k in range(LAG_VECTORS):
        vstore(sums + k * LANES, total[k])


def autocorrelate(trials, members, about, Py_ssize_t lags):
    """Sum the biased autocorrelations of the `members`, each less `about` and centred."""
    cdef _Autocorrelate job = _Autocorrelate()
    cdef Py_ssize_t n_channels = trials.shape[1], n_times = trials.shape[2]
    out = np.zeros((n_channels, lags))
    job.trials, job.about, job.out = view_trials(trials), about, out
    per_round = 1 + TASK_PRODUCTS // (n_times * lags)
    for start in range(0, len(members), per_round):
        job.members = np.asarray(members[start:start + per_round], np.intp)
        job.run(
            n_channels,
            job.members.shape[0] * n_times * (1 + 0.1 * lags),
            (padded(n_times) + 2 * lags + 200) * sizeof(double),
        )
    return out


cdef inline void fold(const double* lags, int window, int n, int sign, double* half) noexcept nogil:
    """A symmetric Toeplitz matrix within the even (sign 1) or the odd (sign -1) vectors."""
    cdef int i, j
    cdef double both
    for i in range(n):
        for j in range(i + 1):
            both = lags[i - j] + sign * lags[window - 1 - i - j]
            half[i * n + j] = half[j * n + i] = both / (2 * entry(i, window) * entry(j, window))


cdef inline double entry(int i, int window) noexcept nogil:
    """The size of the entries of the i-th even or odd unit vector."""
    return 1 if 2 * i + 1 == window else sqrt(0.5)


@cython.final
cdef class _Design(Job):
    """Even and odd vectors separate, which gives two eigenproblems of half the size."""

    cdef const double[:, ::1] signal, noise
    cdef double[:, :, ::1] filters
    cdef Py_ssize_t[::1] ranks
    cdef double mu
    cdef int max_rank

    cdef void work(self, Py_ssize_t channel, void* scratch) noexcept nogil:
        cdef int window = self.signal.shape[1], largest = (window + 1) // 2, side, left, info = 0
        cdef int n_work = 2 * largest * largest + 70 * largest + 1, n_ints = 5 * largest + 3
        cdef size_t square = largest * largest * sizeof(double)
        cdef int[2] size = [largest, window // 2]
        cdef int[2] kept = [0, 0]
        cdef double* vectors[2]
        cdef double* values[2]
        cdef double[2] top
        cdef double* noise = <double*>carve(&scratch, square)
        cdef double* work = <double*>carve(&scratch, n_work * sizeof(double))
        cdef int* ints = <int*>carve(&scratch, n_ints * sizeof(int))
        cdef int kind = 1

        for side in range(2):
            vectors[side] = <double*>carve(&scratch, square)
            values[side] = <double*>carve(&scratch, largest * sizeof(double))
            fold(&self.signal[channel, 0], window, size[side], 1 - 2 * side, vectors[side])
            fold(&self.noise[channel, 0], window, size[side], 1 - 2 * side, noise)
            # Cholesky factor of the noise, whitened signal, its eigenvectors, and back again.
            dsygvd(
                &kind, "V", "L", &size[side], vectors[side], &size[side], noise, &size[side],
                values[side], work, &n_work, ints, &n_ints, &info,
            )
            if info:
                self.ranks[channel] = -1
                return

        while kept[0] + kept[1] < self.max_rank:
            for side in range(2):
                left = size[side] - kept[side]
                top[side] = values[side][left - 1] if left else 0
            if max(top[0], top[1]) <= 1:
                break
            kept[<int>(top[1] > top[0])] += 1
        self.ranks[channel] = kept[0] + kept[1]
        for side in range(2):
            if kept[side]:
                fold(&self.noise[channel, 0], window, size[side], 1 - 2 * side, noise)
                self.add_half(
                    channel, 1 - 2 * side, size[side], kept[side], vectors[side], values[side],
                    noise, work,
                )

    cdef void add_half(
        self, Py_ssize_t channel, int sign, int n, int kept, double* vectors,
        const double* values, double* noise, double* work,
    ) noexcept nogil:
        """Add Rn U diag(g) U', over the last `kept` eigenvectors U, to the channel's filter."""
        cdef int window = self.signal.shape[1], last = window - 1, i, j
        cdef double one = 1, zero = 0, excess, value
        cdef double* half = work + n * n
        vectors += (n - kept) * n
        dgemm("N", "N", &n, &kept, &n, &one, noise, &n, vectors, &n, &zero, work, &n)
        for j in range(kept):
            excess = values[n - kept + j] - 1
            for i in range(n):
                work[j * n + i] *= excess / (excess + self.mu)
        dgemm("N", "T", &n, &n, &kept, &one, vectors, &n, work, &n, &zero, half, &n)
        for i in range(n):
            for j in range(n):
                value = half[i * n + j] * entry(i, window) * entry(j, window)
                self.filters[channel, i, j] += value
                if 2 * j != last:
                    self.filters[channel, i, last - j] += sign * value
                if 2 * i != last:
                    self.filters[channel, last - i, j] += sign * value
                if 2 * i != last and 2 * j != last:
                    self.filters[channel, last - i, last - j] += value


def design(signal, noise, double mu, int max_rank):
    """Return each channel's filter and its rank (-1 if LAPACK failed), from autocorrelations."""
    cdef _Design job = _Design()
    cdef Py_ssize_t n_channels = signal.shape[0], window = signal.shape[1], half = (window + 1) // 2
    filters, ranks = np.zeros((n_channels, window, window)), np.zeros(n_channels, np.intp)
    job.signal, job.noise, job.filters, job.ranks = signal, noise, filters, ranks
    job.mu, job.max_rank = mu, max_rank
    scratch = (5 * half + 80) * half * sizeof(double) + 1024
    job.run(n_channels, half * half * (200.0 + half), scratch)
    return filters, ranks


@cython.final
cdef class _Filter(Job):
    """Averaging the filtered windows that cover a sample is a sum down the filter's diagonals.

    That sum is the sample's taps. Those of a block of samples form a band matrix, which
    multiplies many trials at once, and which changes only near the ends of the epoch.
    """

    cdef Trials trials
    cdef const double[:, :, ::1] filters
    cdef double[:, :, ::1] out
    cdef Py_ssize_t tasks_per_channel
    cdef int block, n_taps, band_width, stride

    cdef Py_ssize_t next_taps(self, Py_ssize_t channel, Py_ssize_t t, double* taps) noexcept nogil:
        """Turn the taps of sample t - 1 into those of t. Return how many windows cover t."""
        cdef Py_ssize_t window = self.filters.shape[1], last_start = self.trials.n_times - window
        cdef Py_ssize_t leaving = t - last_start - 1
        if t < window:
            add_scaled(taps + window - 1 - t, &self.filters[channel, t, 0], 1, window)
        if leaving >= 0:
            add_scaled(taps + window - 1 - leaving, &self.filters[channel, leaving, 0], -1, window)
        return min(t, last_start) - max(0, t - window + 1) + 1

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t channel = task // self.tasks_per_channel
        cdef Py_ssize_t first = task % self.tasks_per_channel * FILTER_ROWS
        cdef int n_rows = min(<Py_ssize_t>FILTER_ROWS, self.trials.n_trials - first)
        cdef Py_ssize_t n = self.trials.n_times, window = self.filters.shape[1], r, b, start
        cdef Py_ssize_t stride = self.stride
        cdef int block = self.block, width = self.band_width, n_samples
        cdef double* taps = <double*>carve(&scratch, self.n_taps * sizeof(double))
        cdef double* band = <double*>carve(&scratch, block * width * sizeof(double))
        cdef double* sums = <double*>carve(&scratch, block * n_rows * sizeof(double))
        cdef double* rows = <double*>scratch
        cdef double[FILTER_ROWS] offsets
        cdef double[MAX_BLOCK] shares
        cdef double one = 1, zero = 0
        cdef bint by_product = n_rows >= MIN_PRODUCT_ROWS, band_changes
        fill(taps, 0, self.n_taps, 0)
        fill(band, 0, block * width if by_product else 0, 0)
        fill(rows, 0, n_rows * stride, 0)
        for r in range(n_rows):
            read_row(&self.trials, first + r, channel, rows + r * stride + window - 1)
            offsets[r] = centre(rows + r * stride + window - 1, n)

        for start from 0 <= start < n by block:
            n_samples = min(<Py_ssize_t>block, n - start)
            band_changes = start - block < window or start + block > n - window
            for b in range(n_samples):
                shares[b] = 1.0 / self.next_taps(channel, start + b, taps)
                if not by_product:
                    for r in range(n_rows):
                        sums[r * block + b] = dot(taps, rows + r * stride + start + b, self.n_taps)
                elif band_changes:
                    memcpy(band + b * width + b, taps, (2 * window - 1) * sizeof(double))
            if by_product:
                dgemm(
                    "T", "N", &n_samples, &n_rows, &width, &one, band, &width, rows + start,
                    &self.stride, &zero, sums, &block,
                )
            for r in range(n_rows):
                for b in range(n_samples):
                    self.out[first + r, channel, start + b] = (
                        sums[r * block + b] * shares[b] + offsets[r]
                    )


def apply(trials, filters):
    """Filter every window of each centred row, average the overlaps, and add the offset back."""
    cdef _Filter job = _Filter()
    cdef Py_ssize_t n_trials = trials.shape[0], n_times = trials.shape[2], window = filters.shape[1]
    cdef Py_ssize_t n_rows = min(n_trials, <Py_ssize_t>FILTER_ROWS)
    out = np.empty(trials.shape)
    job.trials, job.filters, job.out = view_trials(trials), filters, out
    job.tasks_per_channel = (n_trials + FILTER_ROWS - 1) // FILTER_ROWS
    job.block = min(padded(max(window // 2, <Py_ssize_t>MIN_BLOCK)), <Py_ssize_t>MAX_BLOCK)
    job.n_taps = padded(2 * window - 1)
    job.band_width = 2 * window - 2 + job.block
    job.stride = int(padded(n_times) + job.n_taps + job.block) + 8  # raises if too long for BLAS
    job.run(
        trials.shape[1] * job.tasks_per_channel,
        n_rows * n_times * (3 + 0.15 * window),
        (job.n_taps + job.block * (job.band_width + n_rows) + n_rows * job.stride) * sizeof(double)
        + 3 * 64,
    )
    return out
