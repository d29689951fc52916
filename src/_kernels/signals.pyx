"""FIR filters along time: resampling, long convolutions by FFT, and cutting between samples.

Rows are contiguous in time and of the build's precision, except for the block that is resampled.
"""

import numpy as np

cimport cython
from libc.stdint cimport int16_t, int32_t
from libc.string cimport memcpy, memset

from .runtime cimport Job, carve
from .simd cimport LANES, real, vadd, vec, vfma, vload, vmul, vset, vstore, vsub


cdef extern from "tiles.h" nogil:
    enum: TILE
    void interleave(real** rows, int width, Py_ssize_t start, Py_ssize_t n, real*, Py_ssize_t)
    void deinterleave(real** rows, int width, Py_ssize_t start, Py_ssize_t n, real*, Py_ssize_t)

cdef enum:
    SUMS = 4  # independent vectors of sums, which hide the latency of a multiply-add
    WIDTH = SUMS * LANES  # channels in one task of resampling
    OUTPUTS = 128  # and its new samples
    CACHED_LINES = 64  # of a transposition, so that they stay in the first cache

ctypedef fused sample:
    int16_t
    int32_t
    float
    double


cdef struct Rows:
    char* data
    Py_ssize_t n_rows, n_times, row_stride, time_stride


cdef Rows view(array) except *:
    """The caller keeps the array alive."""
    cdef Rows rows
    rows.data = <char*><size_t>array.__array_interface__["data"][0]
    rows.n_rows, rows.n_times = array.shape
    rows.row_stride, rows.time_stride = array.strides
    return rows


cdef Rows view_reals(array) except *:
    is_contiguous = array.shape[1] < 2 or array.strides[1] == sizeof(real)
    if array.dtype != np.dtype(f"f{sizeof(real)}") or not is_contiguous:
        raise TypeError(f"Expected contiguous rows of {8 * sizeof(real)}-bit floats.")
    return view(array)


cdef inline real* row_of(const Rows* rows, Py_ssize_t index) noexcept nogil:
    return <real*>(rows.data + index * rows.row_stride)


cdef inline real step_between(sample before, sample after) noexcept nogil:
    """Wide types are subtracted before they are rounded, so that an offset costs no accuracy."""
    if sample is int32_t or sample is double:
        return <real>(<double>after - <double>before)
    else:
        return <real>after - <real>before


cdef inline void read_lines(
    const sample* first, const Rows* block, Py_ssize_t width, Py_ssize_t n, bint as_steps,
    real* lines,
) noexcept nogil:
    """Fill n lines with `width` channels' steps to the next sample, or one with their values."""
    cdef Py_ssize_t across = block.row_stride // <Py_ssize_t>sizeof(sample)
    cdef Py_ssize_t along = block.time_stride // <Py_ssize_t>sizeof(sample), t, c, begin
    cdef const sample* x
    if not as_steps:
        for c in range(width):
            lines[c] = <real>first[c * across]
    elif across == 1:
        for t in range(n):
            x = first + t * along
            for c in range(width):
                lines[t * WIDTH + c] = step_between(x[c], x[c + along])
    else:
        for begin from 0 <= begin < n by CACHED_LINES:
            for c in range(width):
                x = first + c * across
                for t in range(begin, min(begin + CACHED_LINES, n)):
                    lines[t * WIDTH + c] = step_between(x[t * along], x[(t + 1) * along])


@cython.final
cdef class _Resample(Job):
    cdef Rows block, taps, out
    cdef const Py_ssize_t[::1] centres, phases
    cdef const double[::1] scales
    cdef int sample_type

    cdef void read(
        self, Py_ssize_t channel, Py_ssize_t t, Py_ssize_t n, bint as_steps, real* lines
    ) noexcept nogil:
        cdef Rows* block = &self.block
        cdef char* first = block.data + channel * block.row_stride + t * block.time_stride
        cdef Py_ssize_t width = min(<Py_ssize_t>WIDTH, block.n_rows - channel)
        if self.sample_type == 0:
            read_lines(<const int16_t*>first, block, width, n, as_steps, lines)
        elif self.sample_type == 1:
            read_lines(<const int32_t*>first, block, width, n, as_steps, lines)
        elif self.sample_type == 2:
            read_lines(<const float*>first, block, width, n, as_steps, lines)
        else:
            read_lines(<const double*>first, block, width, n, as_steps, lines)

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t n_groups = (self.block.n_rows + WIDTH - 1) // WIDTH
        cdef Py_ssize_t channel = task % n_groups * WIDTH, first = task // n_groups * OUTPUTS
        cdef Py_ssize_t width = min(<Py_ssize_t>WIDTH, self.block.n_rows - channel)
        cdef Py_ssize_t n = min(<Py_ssize_t>OUTPUTS, self.out.n_times - first)
        cdef Py_ssize_t n_taps = self.taps.n_times, n_steps = self.block.n_times - 1
        cdef Py_ssize_t begin = self.centres[first] - n_taps // 2, t, k, i, mirrored
        cdef Py_ssize_t end = self.centres[first + n - 1] - n_taps // 2 + n_taps
        cdef real* results = <real*>carve(&scratch, OUTPUTS * WIDTH * sizeof(real))
        cdef real* spare = <real*>carve(&scratch, OUTPUTS * sizeof(real))
        cdef real* steps = <real*>scratch
        cdef real* rows[WIDTH]
        cdef real[WIDTH] scales
        for i in range(WIDTH):
            rows[i] = row_of(&self.out, channel + i) + first if i < width else spare
            scales[i] = self.scales[channel + i] if i < width else 0
        if width < WIDTH:
            memset(results, 0, OUTPUTS * WIDTH * sizeof(real))
            memset(steps, 0, (end - begin) * WIDTH * sizeof(real))

        t = max(begin, 0)
        self.read(channel, t, min(end, n_steps) - t, True, steps + (t - begin) * WIDTH)
        for t in range(begin, end if begin < 0 or end > n_steps else begin):
            if not 0 <= t < n_steps:  # Mirrored steps turn the signal about its end point.
                mirrored = (t if t > 0 else -1 - t) % (2 * n_steps)
                mirrored = min(mirrored, 2 * n_steps - 1 - mirrored)
                self.read(channel, mirrored, 1, True, steps + (t - begin) * WIDTH)

        cdef vec[SUMS] sums
        cdef real* taps
        cdef real* line
        for k in range(n):
            self.read(channel, self.centres[first + k], 1, False, results + k * WIDTH)
        for k in range(n):
            taps = row_of(&self.taps, self.phases[first + k])
            line = steps + (self.centres[first + k] - self.centres[first]) * WIDTH
            for i in range(SUMS):
                sums[i] = vset(0)
            for t in range(n_taps):
                for i in range(SUMS):
                    sums[i] = vfma(vset(taps[t]), vload(line + t * WIDTH + i * LANES), sums[i])
            line = results + k * WIDTH
            for i in range(SUMS):
                sums[i] = vadd(sums[i], vload(line + i * LANES))
                vstore(line + i * LANES, vmul(sums[i], vload(&scales[i * LANES])))
        for i from 0 <= i < width by TILE:
            deinterleave(&rows[i], TILE, 0, n, results + i, WIDTH)


def resample(block, scales, centres, phases, taps, out):
    """Set out[:, k] to scales * (block[:, centres[k]] + the steps around it @ taps[phases[k]]).

    Step t is block[:, t + 1] - block[:, t], and the middle tap meets step centres[k]. Filtering
    the steps keeps a constant exactly constant. `centres` never fall, and lie in the block, which
    has two samples or more, any strides, and 16- or 32-bit integers or floats of either size.
    """
    cdef _Resample job = _Resample()
    job.block, job.taps, job.out = view(block), view_reals(taps), view_reals(out)
    job.scales, job.centres, job.phases = scales, centres, phases
    job.sample_type = [np.int16, np.int32, np.float32, np.float64].index(block.dtype)
    firsts = np.arange(0, len(centres), OUTPUTS)
    lasts = np.minimum(firsts + OUTPUTS, len(centres)) - 1
    n_lines = (centres[lasts] - centres[firsts]).max() + taps.shape[1]
    job.run(
        len(firsts) * ((job.block.n_rows + WIDTH - 1) // WIDTH),
        0.4 * SUMS * OUTPUTS * taps.shape[1] + 0.3 * WIDTH * n_lines,
        ((OUTPUTS + n_lines) * WIDTH + OUTPUTS) * sizeof(real) + 128,
    )


cdef struct Complex:
    vec re, im


cdef inline Complex plus(Complex a, Complex b) noexcept nogil:
    return Complex(vadd(a.re, b.re), vadd(a.im, b.im))


cdef inline Complex minus(Complex a, Complex b) noexcept nogil:
    return Complex(vsub(a.re, b.re), vsub(a.im, b.im))


cdef inline Complex turn(Complex a, real cosine, real sine) noexcept nogil:
    return Complex(
        vfma(a.re, vset(cosine), vmul(a.im, vset(-sine))),
        vfma(a.im, vset(cosine), vmul(a.re, vset(sine))),
    )


cdef inline void split(Complex* x, Py_ssize_t n, const real* roots) noexcept nogil:
    """A radix-4 step of the FFT on four quarters of n values. `roots` holds w, w² and w³."""
    cdef Complex a, b, c, d
    cdef real[6] w
    cdef Py_ssize_t t
    memcpy(w, roots, sizeof(w))
    for t in range(n):
        c, b = turn(x[t + 2 * n], w[2], w[3]), turn(x[t + n], w[0], w[1])
        d = turn(x[t + 3 * n], w[4], w[5])
        a, c, b, d = plus(x[t], c), minus(x[t], c), plus(b, d), minus(b, d)
        x[t], x[t + n] = plus(a, b), minus(a, b)
        x[t + 2 * n] = Complex(vsub(c.re, d.im), vadd(c.im, d.re))
        x[t + 3 * n] = Complex(vadd(c.re, d.im), vsub(c.im, d.re))


cdef inline void merge(Complex* x, Py_ssize_t n, const real* roots) noexcept nogil:
    """Four times the inverse of `split`."""
    cdef Complex a, b, c, d
    cdef real[6] w
    cdef Py_ssize_t t
    memcpy(w, roots, sizeof(w))
    for t in range(n):
        a, b = plus(x[t], x[t + n]), minus(x[t], x[t + n])
        c, d = x[t + 2 * n], x[t + 3 * n]
        c, d = plus(c, d), Complex(vsub(c.im, d.im), vsub(d.re, c.re))
        x[t], x[t + 2 * n] = plus(a, c), turn(minus(a, c), w[2], -w[3])
        x[t + n], x[t + 3 * n] = turn(plus(b, d), w[0], -w[1]), turn(minus(b, d), w[4], -w[5])


cdef void convolve_part(
    Complex* x, Py_ssize_t n, Py_ssize_t part, const real* roots, const real* gains, real scale
) noexcept nogil:
    """Transform, multiply and transform back, depth first, so that small parts stay in the cache.

    n is a power of 4, from 16 up. Frequencies stay in bit-reversed order, as the tables are.
    """
    cdef Py_ssize_t quarter, i
    cdef Complex* leaf
    cdef vec gain
    split(x, n // 4, roots + 6 * part)
    for quarter in range(4 * part, 4 * part + 4):
        leaf = x + quarter % 4 * (n // 4)
        if n > 16:
            convolve_part(leaf, n // 4, quarter, roots, gains, scale)
            continue
        split(leaf, 1, roots + 6 * quarter)
        for i in range(4):
            gain = vset(scale * gains[4 * quarter + i])
            leaf[i] = Complex(vmul(leaf[i].re, gain), vmul(leaf[i].im, gain))
        merge(leaf, 1, roots + 6 * quarter)
    merge(x, n // 4, roots + 6 * part)


cdef void convolve_circle(
    Complex* x, Py_ssize_t n, const real* roots, const real* gains
) noexcept nogil:
    """Circular convolution, where n is any power of 2 from 16 up."""
    cdef Py_ssize_t t, half = n // 2, power_of_4 = 16
    while power_of_4 < n:
        power_of_4 *= 4
    if power_of_4 == n:
        convolve_part(x, n, 0, roots, gains, 1.0 / n)
        return
    for t in range(half):
        x[t], x[t + half] = plus(x[t], x[t + half]), minus(x[t], x[t + half])
    for t in range(2):
        convolve_part(x + t * half, half, t, roots, gains, 1.0 / n)
    for t in range(half):
        x[t], x[t + half] = plus(x[t], x[t + half]), minus(x[t], x[t + half])


@cython.final
cdef class _Convolve(Job):
    """Overlap-save, with a row in each lane. Two pieces of one row share a complex transform."""

    cdef Rows data, before, after, roots, gains
    cdef const Py_ssize_t[::1] rows
    cdef const double[::1] offsets
    cdef bint keeps_offset

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef Py_ssize_t n = self.data.n_times, half = self.before.n_times, size = self.gains.n_times
        cdef Py_ssize_t done = 0, step, i, row, piece, start, length
        cdef real* parts[3][LANES]
        cdef real[LANES] offsets
        cdef real* lines
        for i in range(LANES):  # Spare lanes repeat the last row.
            row = min(task * LANES + i, self.rows.shape[0] - 1)
            parts[0][i], parts[2][i] = row_of(&self.before, row), row_of(&self.after, row)
            parts[1][i], offsets[i] = row_of(&self.data, self.rows[row]), self.offsets[row]
        cdef vec offset = vload(offsets)
        while done < n:
            while size > 16 and size - 4 * half >= n - done:
                size //= 2
            step = size - 2 * half
            for piece in range(2):
                # The piece runs through the history, the data and the padding after them.
                lines, start = <real*>scratch + piece * LANES, piece * step - half
                self.read(parts[0], 0, half, -half - start, size, lines, offset)
                self.read(parts[1], done, n - done, -start, size, lines, offset)
                self.read(parts[2], 0, half, n - done - start, size, lines, offset)
                for i in range(max(n - done + half - start, 0), size):
                    vstore(lines + 2 * LANES * i, vset(0))
            if done + 2 * step < n:
                for i in range(LANES):
                    memcpy(parts[0][i], parts[1][i] + done + 2 * step - half, half * sizeof(real))
            convolve_circle(
                <Complex*>scratch, size, row_of(&self.roots, 0), row_of(&self.gains, 0)
            )
            for piece in range(2):
                lines, length = <real*>scratch + (2 * half + piece) * LANES, min(step, n - done)
                for i in range(length if self.keeps_offset else 0):
                    vstore(lines + 2 * LANES * i, vadd(vload(lines + 2 * LANES * i), offset))
                deinterleave(parts[1], LANES, done, length, lines, 2 * LANES)
                done += length

    cdef void read(
        self, real** rows, Py_ssize_t start, Py_ssize_t n, Py_ssize_t place, Py_ssize_t size,
        real* lines, vec offset,
    ) noexcept nogil:
        """Put n samples, less the offset, into the lines from `place` on, as far as they fit."""
        cdef Py_ssize_t t, i, length, stop = min(place + n, size)
        for t from max(place, 0) <= t < stop by CACHED_LINES:
            length = min(<Py_ssize_t>CACHED_LINES, stop - t)
            interleave(rows, LANES, start + t - place, length, lines + 2 * LANES * t, 2 * LANES)
            for i in range(t, t + length):
                vstore(lines + 2 * LANES * i, vsub(vload(lines + 2 * LANES * i), offset))


def convolve(data, rows, offsets, before, after, gains, roots, bint keeps_offset):
    """Filter these rows in place, given half a filter's length of samples before and after each.

    `gains` is the real spectrum of a zero-phase filter, at a power of 2 of frequencies: 16 or
    more, and 1.5 times the filter's length or more. Each row's offset is taken out meanwhile, and
    comes back if `keeps_offset`. `before` is overwritten. Tables are one row, bit-reversed.
    """
    cdef _Convolve job = _Convolve()
    job.data, job.before, job.after = view_reals(data), view_reals(before), view_reals(after)
    job.roots, job.gains, job.keeps_offset = view_reals(roots), view_reals(gains), keeps_offset
    job.rows, job.offsets = rows, offsets
    job.run((len(rows) + LANES - 1) // LANES, 30.0 * data.shape[1], gains.size * sizeof(Complex))


@cython.final
cdef class _Cut(Job):
    cdef Rows data, taps, out
    cdef const Py_ssize_t[::1] starts, phases, firsts, lasts

    cdef void work(self, Py_ssize_t trial, void* scratch) noexcept nogil:
        cdef Py_ssize_t n = self.out.n_times, n_taps = self.taps.n_times, channel, t, k, i
        cdef Py_ssize_t begin = self.starts[trial] - (n_taps - 1) // 2, n_read = n + n_taps + WIDTH
        cdef Py_ssize_t first = self.firsts[trial], last = self.lasts[trial], edge
        cdef real* results = <real*>carve(&scratch, (n + WIDTH) * sizeof(real))
        cdef real* taps = row_of(&self.taps, max(self.phases[trial], 0))
        cdef real* row
        cdef real* out
        cdef real* x
        cdef vec[SUMS] sums
        for channel in range(self.data.n_rows):
            row = row_of(&self.data, channel)
            out = row_of(&self.out, trial * self.data.n_rows + channel)
            if self.phases[trial] < 0:
                memcpy(out, row + self.starts[trial], n * sizeof(real))
                continue
            x = row + begin
            if begin < first or begin + n_read > last:
                x = <real*>scratch
                for t in range(begin, begin + n_read):
                    edge = min(max(t, first), last)
                    k = min(max(2 * edge - t, first), last)
                    x[t - begin] = row[t] if t == edge else 2 * row[edge] - row[k]
            for t from 0 <= t < n by WIDTH:
                for i in range(SUMS):
                    sums[i] = vset(0)
                for k in range(n_taps):
                    for i in range(SUMS):
                        sums[i] = vfma(vset(taps[k]), vload(x + t + k + i * LANES), sums[i])
                for i in range(SUMS):
                    vstore(results + t + i * LANES, sums[i])
            memcpy(out, results, n * sizeof(real))


def cut(data, starts, phases, firsts, lasts, taps, Py_ssize_t n_times):
    """Return (trials, channels, times): the data from each start on, through taps[phase].

    Tap (n - 1) // 2 of n meets the start. A phase of -1 gives a plain copy. Beyond a trial's
    first and last usable samples, the data are turned about those.
    """
    cdef _Cut job = _Cut()
    out = np.empty((len(starts) * len(data), n_times), data.dtype)
    job.data, job.taps, job.out = view_reals(data), view_reals(taps), view_reals(out)
    job.starts, job.phases, job.firsts, job.lasts = starts, phases, firsts, lasts
    task_ns = len(data) * n_times * (0.5 + 0.4 * taps.shape[1] / LANES)
    job.run(len(starts), task_ns, (2 * (n_times + WIDTH) + taps.shape[1]) * sizeof(real) + 64)
    return out.reshape(len(starts), len(data), n_times)
