"""A linear model's Wald statistic on a tile of points, for a block of sign flips.

Each person has a value for each within-person contrast, and one sign for them all. The model's
basis is orthonormal, and its first columns span the effect. Their coefficients' covariance is the
mean over the contrasts of the HC2 sandwich, so no rotation of the contrasts changes the statistic.
Each point is scaled so that its sum of squares is 1, or else 0.
"""

from libc.stdint cimport uint8_t

from .lanes cimport square_roots
from .runtime cimport carve
from .simd cimport LANES, vadd, vand, vdiv, vec, vless, vload, vmul, vset, vstore, vsub
from .student cimport STRIP, TILE, People


cdef extern from *:
    """
    /* A variance is only rounding below this share of the point's sum of squares, or if the
     * other coefficients leave less than this share of it. */
    #define LEAST_SPREAD 1e-28
    #define LEAST_PIVOT 1e-12
    """
    const double LEAST_SPREAD
    const double LEAST_PIVOT


cdef struct Model:
    const double* basis  # (people, columns)
    const double* weights  # (pairs of tested columns, people): of the squared residuals
    Py_ssize_t n_columns, n_tested, n_contrasts
    bint rooted  # whether to give √F. With one degree of freedom that is t, and has a sign.


cdef struct Fit:
    # Each vec* has STRIP vectors of points in its last axis.
    double* basis  # the model's, with each person's row times their sign
    vec* coefficients  # (contrasts, columns)
    vec* squares  # (people): of the residuals, summed over the contrasts
    vec* covariance  # the lower triangle, by rows


cdef inline Py_ssize_t triangle(Py_ssize_t n_rows) noexcept nogil:
    return n_rows * (n_rows + 1) // 2


cdef inline size_t fit_bytes(const People* people, const Model* model) noexcept nogil:
    cdef size_t n_strips = model.n_contrasts * model.n_columns + triangle(model.n_tested)
    cdef size_t per_person = model.n_columns * sizeof(double) + STRIP * sizeof(vec)
    return people.n_people * per_person + n_strips * STRIP * sizeof(vec) + 4 * 64


cdef inline Fit start_fit(const People* people, const Model* model, void** scratch) noexcept nogil:
    cdef size_t strip = STRIP * sizeof(vec)
    cdef Fit fit
    fit.basis = <double*>carve(scratch, people.n_people * model.n_columns * sizeof(double))
    fit.coefficients = <vec*>carve(scratch, model.n_contrasts * model.n_columns * strip)
    fit.squares = <vec*>carve(scratch, people.n_people * strip)
    fit.covariance = <vec*>carve(scratch, triangle(model.n_tested) * strip)
    return fit


cdef inline void weighted_sum(
    const double* weights, Py_ssize_t weight_step, const double* rows, Py_ssize_t row_step,
    Py_ssize_t n_rows, vec* out,
) noexcept nogil:
    cdef vec[STRIP] totals
    cdef vec weight
    cdef Py_ssize_t row, v
    for v in range(STRIP):
        totals[v] = vset(0)
    for row in range(n_rows):
        weight = vset(weights[row * weight_step])
        for v in range(STRIP):
            totals[v] = vadd(totals[v], vmul(weight, vload(rows + row * row_step + v * LANES)))
    for v in range(STRIP):
        out[v] = totals[v]


cdef inline void fit_contrast(
    const double* values, Py_ssize_t n_people, Py_ssize_t n_columns, const double* basis,
    vec* coefficients, vec* squares,
) noexcept nogil:
    """Flipping the basis in place of the values changes only the residuals' signs."""
    cdef vec[STRIP] residuals
    cdef vec weight
    cdef Py_ssize_t person, column, v
    for column in range(n_columns):
        weighted_sum(
            basis + column, n_columns, values, TILE, n_people, coefficients + column * STRIP
        )
    for person in range(n_people):
        for v in range(STRIP):
            residuals[v] = vload(values + person * TILE + v * LANES)
        for column in range(n_columns):
            weight = vset(basis[person * n_columns + column])
            for v in range(STRIP):
                residuals[v] = vsub(residuals[v], vmul(weight, coefficients[column * STRIP + v]))
        for v in range(STRIP):
            residuals[v] = vmul(residuals[v], residuals[v])
        for v in range(STRIP):
            squares[person * STRIP + v] = vadd(squares[person * STRIP + v], residuals[v])


cdef inline vec wald(const Model* model, vec* coefficients, vec* covariance) noexcept nogil:
    """Factor the covariance by Cholesky, and whiten the coefficients, both in place."""
    cdef vec total = vset(0), is_regular = vless(vset(0), vset(1)), entry, least
    cdef vec* row
    cdef vec* earlier
    cdef vec* own
    cdef Py_ssize_t i, j, k
    for i in range(model.n_tested):
        row = covariance + triangle(i) * STRIP
        least = vadd(vmul(row[i * STRIP], vset(LEAST_PIVOT)), vset(LEAST_SPREAD))
        for j in range(i + 1):
            earlier, entry = covariance + triangle(j) * STRIP, row[j * STRIP]
            for k in range(j):
                entry = vsub(entry, vmul(row[k * STRIP], earlier[k * STRIP]))
            if j < i:
                row[j * STRIP] = vmul(entry, earlier[j * STRIP])
            else:  # the diagonal holds reciprocals
                is_regular = vand(is_regular, vless(least, entry))
                row[i * STRIP] = vdiv(vset(1), square_roots(entry))
        for j in range(model.n_contrasts):
            own = coefficients + j * model.n_columns * STRIP
            entry = own[i * STRIP]
            for k in range(i):
                entry = vsub(entry, vmul(row[k * STRIP], own[k * STRIP]))
            entry = own[i * STRIP] = vmul(entry, row[i * STRIP])
            total = vadd(total, vmul(entry, entry))
    if model.rooted and model.n_tested * model.n_contrasts == 1:
        return vand(is_regular, coefficients[0])
    total = vmul(total, vset(1.0 / model.n_tested))
    return vand(is_regular, square_roots(total) if model.rooted else total)


cdef inline void wald_of_tile(
    const People* people, const Model* model, const Fit* fit, const uint8_t* arrangement,
    Py_ssize_t tile, double* out,
) noexcept nogil:
    """Tiles are (contrasts, people, TILE). A point with no spread gets 0."""
    cdef Py_ssize_t n = people.n_people, width = model.n_columns, person, point, i, v
    cdef const double* values = people.tiles + tile * model.n_contrasts * n * TILE
    cdef double sign
    for person in range(n):
        sign = 2.0 * arrangement[person] - 1
        for i in range(person * width, (person + 1) * width):
            fit.basis[i] = sign * model.basis[i]
    for point from 0 <= point < TILE by STRIP * LANES:
        for i in range(n * STRIP):
            fit.squares[i] = vset(0)
        for i in range(model.n_contrasts):
            fit_contrast(
                values + i * n * TILE + point, n, width, fit.basis,
                fit.coefficients + i * width * STRIP, fit.squares,
            )
        for i in range(triangle(model.n_tested)):
            weighted_sum(
                model.weights + i * n, 1, <const double*>fit.squares, STRIP * LANES, n,
                fit.covariance + i * STRIP,
            )
        for v in range(STRIP):
            vstore(out + point + v * LANES, wald(model, fit.coefficients + v, fit.covariance + v))
