"""The adaptive mean's passes over whole trials, which it never copies.

A member is one trial in one group. Its residual is that trial, less its group's centre, less a
few nuisance waveforms such as hum, each times the member's own amplitude of it.
"""

import numpy as np

cimport cython
from libc.math cimport fabs
from libc.string cimport memcpy

from .rows cimport (
    Trials, add_scaled, dot, fill, padded, row_start, see_row, view_trials, write_row,
)
from .runtime cimport Job, carve
from .simd cimport LANES, prefetch, vadd, vec, vfma, vload, vmul, vset, vstore, vsub, vsum


cdef enum:
    LINE = 64  # bytes of cache
    PER_LINE = 8  # doubles

cdef enum Pass:
    DESCRIBE
    SPLIT
    SUM
    WEIGH


cdef inline void mean_and_variance(const double* row, Py_ssize_t n, double* out) noexcept nogil:
    """The sums are about the first value, so that an offset costs no precision."""
    cdef Py_ssize_t t, whole = n - n % (2 * LANES)
    cdef vec a, b, first = vset(row[0])
    cdef vec total_a = vset(0), total_b = total_a, squares_a = total_a, squares_b = total_a
    for t from 0 <= t < whole by 2 * LANES:
        a, b = vsub(vload(row + t), first), vsub(vload(row + t + LANES), first)
        total_a, squares_a = vadd(total_a, a), vfma(a, a, squares_a)
        total_b, squares_b = vadd(total_b, b), vfma(b, b, squares_b)
    cdef double total = vsum(vadd(total_a, total_b)), squares = vsum(vadd(squares_a, squares_b))
    for t in range(whole, n):
        total, squares = total + (row[t] - row[0]), squares + (row[t] - row[0]) ** 2
    out[0], out[1] = row[0] + total / n, fabs(squares - total * total / n) / n


cdef inline void block_means(
    const double* row, const Py_ssize_t* edges, Py_ssize_t n_blocks, double* out
) noexcept nogil:
    """Four blocks at a time, since one sum waits for its last addition."""
    cdef Py_ssize_t block, j, t, shortest = edges[1]
    cdef double[4] sums
    for block from 0 <= block < n_blocks - 3 by 4:
        for j in range(4):
            sums[j] = 0
        for t in range(shortest):
            for j in range(4):
                sums[j] += row[edges[block + j] + t]
        for j in range(4):
            t = edges[block + j + 1] - edges[block + j]
            out[block + j] = (sums[j] + (t - shortest) * row[edges[block + j + 1] - 1]) / t
    for block in range(n_blocks & -4, n_blocks):
        sums[0] = 0
        for t in range(edges[block], edges[block + 1]):
            sums[0] += row[t]
        out[block] = sums[0] / (edges[block + 1] - edges[block])


@cython.final
cdef class Residuals(Job):
    """Members are in order of group, and group g has those from starts[g] to starts[g + 1].

    Weights that vary in time are given at knots, between which they run straight: sample t has
    the share rises[t] of the knot after it, and span s runs from spans[s] to spans[s + 1].
    An object serves one thread at a time.
    """

    cdef object array
    cdef Trials trials, rows_out
    cdef const Py_ssize_t[::1] members, starts, groups, edges, spans, sketched, channels
    cdef const double[:, :, ::1] centres, amplitudes, knots, totals
    cdef const double[:, ::1] nuisance, mixing
    cdef const double[::1] rises, units
    cdef double[:, :, ::1] out, more_out, sketches
    cdef double[:, ::1] power
    cdef const double[:, :, ::1] means
    cdef Pass current
    cdef Py_ssize_t n_mixed
    cdef bint with_own

    def __init__(self, trials, members, starts, centres, amplitudes=None, nuisance=None):
        self.array, self.trials = trials, view_trials(trials)
        self.members, self.starts, self.centres = members, starts, centres
        self.groups = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
        self.nuisance = np.empty((0, trials.shape[2])) if nuisance is None else nuisance
        self.amplitudes = amplitudes

    def describe(self, bint with_own):
        """Return (members, channels, 2): each residual's mean and variance.

        With with_own there are two more: the trial's own variance, and its repeated samples.
        """
        out = np.empty((self.members.shape[0], self.trials.n_channels, 4 if with_own else 2))
        self.out, self.with_own = out, with_own
        self.start(DESCRIBE)
        return out

    def split(self, units, edges, spans, rises, sketched, Py_ssize_t sketch_length):
        """Return four summaries of the residuals, each channel in its unit.

        They are the means over blocks, the squared steps summed at each knot, the values at the
        sketched samples, and the mean square. Only the sketches have the channels first, and they
        are filled up with zeros to their length.
        Blocks differ by one sample at most, and the first is the shortest.
        """
        shape = self.members.shape[0], self.trials.n_channels
        blocks, steps = np.empty((*shape, len(edges) - 1)), np.empty((*shape, len(spans)))
        self.edges, self.spans, self.rises = edges, spans, rises
        self.out, self.more_out, self.units, self.sketched = blocks, steps, units, sketched
        self.sketches = sketches = np.empty((*shape[::-1], sketch_length))
        self.power = power = np.empty(shape)
        self.start(SPLIT)
        return blocks, steps, sketches, power

    def sum(self, knots, spans=None, rises=None):
        """Return each group's weighted sum. With one knot, the weights do not vary in time."""
        out = np.zeros((self.starts.shape[0] - 1, self.trials.n_channels, self.trials.n_times))
        if spans is None:
            spans, rises = np.array([0, out.shape[2]], np.intp), np.zeros(out.shape[2])
        self.knots, self.spans, self.rises, self.out = knots, spans, rises, out
        self.start(SUM)
        return out

    def weigh(self, knots, spans, rises, totals, means, edges, mixing, rows):
        """Fill rows with how far each member moves its group's mean, and return that by block.

        That is (residual - mean) * weight / (total - weight). Each row of `mixing` sums it over
        the channels, and its zeros cost nothing.
        """
        blocks = np.empty((self.members.shape[0], len(mixing), len(edges) - 1))
        self.knots, self.spans, self.rises, self.edges = knots, spans, rises, edges
        self.totals, self.means = totals, means
        self.mixing, self.n_mixed = np.ascontiguousarray(mixing.T), len(mixing)
        self.channels = np.flatnonzero(mixing.any(axis=0))
        self.rows_out, self.out = view_trials(rows), blocks
        self.start(WEIGH)
        return blocks

    cdef int start(self, Pass which) except -1:
        cdef Py_ssize_t n_members = self.members.shape[0], n_channels = self.trials.n_channels
        cdef Py_ssize_t n_tasks = n_channels if which == SUM else n_members
        cdef double task_ns = (self.trials.n_times + 40.0) * n_members * n_channels / n_tasks
        self.current = which
        cdef size_t row_bytes = padded(self.trials.n_times) * sizeof(double) + LINE
        return self.run(n_tasks, task_ns, (3 + self.n_mixed) * row_bytes)

    cdef void work(self, Py_ssize_t task, void* scratch) noexcept nogil:
        cdef size_t row_bytes = padded(self.trials.n_times) * sizeof(double)
        cdef double* spare = <double*>carve(&scratch, row_bytes)
        cdef double* row = <double*>carve(&scratch, row_bytes)
        cdef double* weights = <double*>carve(&scratch, row_bytes)
        cdef Py_ssize_t member, channel, last = self.members.shape[0] - 1
        cdef Py_ssize_t n_channels = self.trials.n_channels
        cdef const double* own
        cdef const char* ahead
        if self.current == WEIGH:
            self.weigh_member(task, spare, row, weights, <double*>scratch)
            return
        if self.current == SUM:
            for member in range(last + 1):
                ahead = row_start(&self.trials, self.members[min(member + 1, last)], task)
                self.add(member, task, ahead, spare, row)
            return
        for channel in range(n_channels):
            ahead = row_start(&self.trials, self.members[task], min(channel + 1, n_channels - 1))
            own = self.read(task, channel, ahead, spare, row)
            if self.current == DESCRIBE:
                self.describe_row(own, row, &self.out[task, channel, 0])
            else:
                self.split_row(task, channel, row)

    cdef const double* read(
        self, Py_ssize_t member, Py_ssize_t channel, const char* ahead, double* spare, double* row
    ) noexcept nogil:
        """Put the residual in `row`, fetch the row `ahead`, and return the trial's own values."""
        cdef Py_ssize_t t, k, n = self.trials.n_times, stride = self.trials.time_stride
        cdef const double* own = see_row(&self.trials, self.members[member], channel, spare)
        cdef const double* centre = &self.centres[self.groups[member], channel, 0]
        cdef Py_ssize_t whole = n - n % PER_LINE
        for t from 0 <= t < whole by PER_LINE:
            prefetch(ahead + t * stride)
            for k from t <= k < t + PER_LINE by LANES:
                vstore(row + k, vsub(vload(own + k), vload(centre + k)))
        for t in range(whole, n):
            row[t] = own[t] - centre[t]
        for k in range(self.nuisance.shape[0]):
            add_scaled(row, &self.nuisance[k, 0], -self.amplitudes[member, channel, k], n)
        return own

    cdef void describe_row(self, const double* own, const double* row, double* out) noexcept nogil:
        cdef Py_ssize_t t, same = 0, n = self.trials.n_times
        mean_and_variance(row, n, out)
        if self.with_own:
            mean_and_variance(own, n, out + 2)
            for t in range(n - 1):
                same += own[t] == own[t + 1]
            out[2], out[3] = out[3], same

    cdef void split_row(self, Py_ssize_t member, Py_ssize_t channel, double* row) noexcept nogil:
        cdef Py_ssize_t span, t, stop, n = self.trials.n_times
        cdef const double* rises = &self.rises[0]
        cdef double* steps = &self.more_out[member, channel, 0]
        cdef double total, later, square
        cdef vec step, squares, totals, laters
        cdef double per_unit = 1 / self.units[channel]
        for t in range(n):
            row[t] *= per_unit
        fill(row, n, padded(n), 0)
        self.power[member, channel] = dot(row, row, padded(n)) / n
        cdef double* sketch = &self.sketches[channel, member, 0]
        cdef const Py_ssize_t* sketched = &self.sketched[0]
        for t in range(self.sketched.shape[0]):
            sketch[t] = row[sketched[t]]
        fill(sketch, self.sketched.shape[0], self.sketches.shape[2], 0)
        block_means(row, &self.edges[0], self.edges.shape[0] - 1, &self.out[member, channel, 0])
        steps[0] = 0
        for span in range(self.spans.shape[0] - 1):
            t, stop = self.spans[span], min(self.spans[span + 1], n - 1)
            totals = laters = vset(0)
            while t + LANES <= stop:
                step = vsub(vload(row + t + 1), vload(row + t))
                squares = vmul(step, step)
                totals, laters = vadd(totals, squares), vfma(squares, vload(rises + t), laters)
                t += LANES
            total, later = vsum(totals), vsum(laters)
            while t < stop:
                square = (row[t + 1] - row[t]) ** 2
                total, later = total + square, later + square * rises[t]
                t += 1
            steps[span] += fabs(total - later)
            steps[span + 1] = later

    cdef void interpolate(self, const double* knots, double* weights) noexcept nogil:
        cdef Py_ssize_t span, t
        cdef const double* rises = &self.rises[0]
        cdef double before, after
        for span in range(self.spans.shape[0] - 1):
            before, after = knots[span], knots[span + 1]
            for t in range(self.spans[span], self.spans[span + 1]):
                weights[t] = before * (1 - rises[t]) + after * rises[t]

    cdef void add(
        self, Py_ssize_t member, Py_ssize_t channel, const char* ahead, double* spare, double* row
    ) noexcept nogil:
        """Subtract the centre, weigh and add in one sweep, which also fetches the row `ahead`."""
        cdef Py_ssize_t span, t, stop, k, n = self.trials.n_times, stride = self.trials.time_stride
        cdef Py_ssize_t n_spans = max(1, self.knots.shape[2] - 1)
        cdef const double* own = see_row(&self.trials, self.members[member], channel, spare)
        cdef const double* centre = &self.centres[self.groups[member], channel, 0]
        cdef const double* knots = &self.knots[member, channel, 0]
        cdef const double* rises = &self.rises[0]
        cdef double* sums = &self.out[self.groups[member], channel, 0]
        cdef double before, after
        cdef vec rise, weight, one = vset(1)
        if self.nuisance.shape[0]:
            memcpy(row, own, n * sizeof(double))
            for k in range(self.nuisance.shape[0]):
                add_scaled(row, &self.nuisance[k, 0], -self.amplitudes[member, channel, k], n)
            own = row
        for span in range(n_spans):
            t, stop = self.spans[span], self.spans[span + 1]
            before, after = knots[span], knots[min(span + 1, self.knots.shape[2] - 1)]
            while t + LANES <= stop:
                prefetch(ahead + t * stride)
                rise = vload(rises + t)
                weight = vfma(vset(after), rise, vmul(vset(before), vsub(one, rise)))
                vstore(
                    sums + t, vfma(weight, vsub(vload(own + t), vload(centre + t)), vload(sums + t))
                )
                t += LANES
            prefetch(ahead + t * stride)
            while t < stop:
                sums[t] += (before * (1 - rises[t]) + after * rises[t]) * (own[t] - centre[t])
                t += 1

    cdef void weigh_member(
        self, Py_ssize_t member, double* spare, double* row, double* weights, double* mixed
    ) noexcept nogil:
        cdef Py_ssize_t place, channel, target, t, n = self.trials.n_times
        cdef Py_ssize_t group = self.groups[member], last = self.channels.shape[0] - 1
        cdef const double* totals
        cdef const double* means
        cdef const char* ahead
        fill(mixed, 0, self.n_mixed * n, 0)
        for place in range(last + 1):
            channel = self.channels[place]
            ahead = row_start(
                &self.trials, self.members[member], self.channels[min(place + 1, last)]
            )
            self.read(member, channel, ahead, spare, row)
            self.interpolate(&self.knots[member, channel, 0], weights)
            totals, means = &self.totals[group, channel, 0], &self.means[group, channel, 0]
            for t in range(n):
                row[t] = (row[t] - means[t]) * (weights[t] / (totals[t] - weights[t]))
            for target in range(self.n_mixed):
                if self.mixing[channel, target] != 0:
                    add_scaled(mixed + target * n, row, self.mixing[channel, target], n)
        for target in range(self.n_mixed):
            write_row(&self.rows_out, member, target, mixed + target * n)
            block_means(
                mixed + target * n, &self.edges[0], self.edges.shape[0] - 1,
                &self.out[member, target, 0],
            )
