/* The fine-mesh kernel: energies, matrix elements and Berry curvatures of many small Hermitian matrices.
 *
 * numpy_kernel.py defines the results. Here several matrices are solved at once, one per SIMD lane, by Householder
 * reduction and implicit QL. All lanes take the same branches; where they differ, masks select.
 */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__AVX512F__)
#define LANES 8
#elif defined(__AVX2__)
#define LANES 4
#else
#define LANES 2
#endif

/* A matrix does not fit the first cache, so each pass over it serves this many bands. */
#define BANDS 2
/* For the same reason QL's rotations are collected, and applied to this many columns at a time. */
#define COLUMNS 6
#define SWEEPS_KEPT 8

#define MAX_SWEEPS 60
/* These three are for matrices scaled to entries of at most one. */
#define NEGLIGIBLE_COUPLING 2e-16
#define NEGLIGIBLE_COLUMN 1e-60 /* squared norm */
#define NEGLIGIBLE_SQUARE 1e-200

typedef double real __attribute__((vector_size(8 * LANES)));
typedef long long mask __attribute__((vector_size(8 * LANES)));
typedef struct { real re, im; } cplx;

enum { DONE = 0, NO_MEMORY = 1, NOT_CONVERGED = 2 };

/* Mirrored by _Arguments in kernel.py. A matrix is its upper triangle, row by row, as (re, im) pairs. */
typedef struct {
    long points, size;
    long scalars;           /* operators whose expectation values are wanted */
    long vectors;           /* 0, 3 (velocity) or 6 (velocity and connection) */
    long transformed;       /* operators that are wanted whole in the basis of the bands */
    double lower, upper;    /* pairs of bands that both lie on one side of this window are skipped */
    double threshold;       /* pairs fade out below this gap, and are gone at half of it */
    const double *matrices; /* (point, 1 + scalars + vectors + transformed, triangle), the Hamiltonian first */
    double *energies;       /* (point, band) */
    double *expectations;   /* (point, scalar, band) */
    double *curvatures;     /* (point, 3, band) */
    double *elements;       /* (point, transformed, band, band) as (re, im) pairs */
} arguments;

typedef struct { real cosine, sine; } rotation;

typedef struct {
    long n;
    cplx *matrices;    /* (operator, triangle); the Hamiltonian's rows become the reflectors */
    cplx *states;      /* (band, n), padded with zeros for a last pass of BANDS */
    cplx *scratch;     /* (BANDS, n) */
    cplx *elements;    /* (band, 6, BANDS); those of the connection stay zero without one */
    cplx *phases;      /* (n): they make the tridiagonal matrix real */
    real *vectors;     /* (n / COLUMNS, band, COLUMNS): its eigenvectors */
    rotation *pending; /* (SWEEPS_KEPT, n) */
    long sweeps, tops[SWEEPS_KEPT], bottoms[SWEEPS_KEPT];
    real *diagonal, *coupling, *strengths, *energies; /* (n) each */
    real *results;     /* (max(scalars, 3), n) */
} workspace;

/* ---- Arithmetic on lanes ---- */

static inline real splat(double x) { return (real){0} + x; }
static inline real pick(mask where, real yes, real no) { return (real)((where & (mask)yes) | (~where & (mask)no)); }
static inline real magnitude(real x) { return (real)((mask)x & 0x7fffffffffffffffLL); }
static inline real larger(real a, real b) { return pick(a > b, a, b); }

static inline real root(real x) {
    for (int lane = 0; lane < LANES; lane++) x[lane] = sqrt(x[lane]);
    return x;
}

static inline int any(mask where) {
    long long found = 0;
    for (int lane = 0; lane < LANES; lane++) found |= where[lane];
    return found != 0;
}

static inline real norm2(cplx a) { return a.re * a.re + a.im * a.im; }
static inline cplx scaled(cplx a, real s) { return (cplx){a.re * s, a.im * s}; }
static inline cplx conjugate(cplx a) { return (cplx){a.re, -a.im}; }
static inline cplx times(cplx a, cplx b) { return (cplx){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re}; }

/* sum + a b */
static inline cplx add_product(cplx sum, cplx a, cplx b) {
    return (cplx){sum.re + a.re * b.re - a.im * b.im, sum.im + a.re * b.im + a.im * b.re};
}

/* a† b over [first, n), for `count` vectors b (count, n). Four separate sums hide the latency of each addition. */
static inline void inner(const cplx *a, const cplx *b, cplx *products, int count, long first, long n) {
    real rr[BANDS] = {0}, ii[BANDS] = {0}, ri[BANDS] = {0}, ir[BANDS] = {0};
    for (long i = first; i < n; i++) {
        for (int k = 0; k < count; k++) {
            rr[k] += a[i].re * b[k * n + i].re;
            ii[k] += a[i].im * b[k * n + i].im;
            ri[k] += a[i].re * b[k * n + i].im;
            ir[k] += a[i].im * b[k * n + i].re;
        }
    }
    for (int k = 0; k < count; k++) products[k] = (cplx){rr[k] + ii[k], ri[k] - ir[k]};
}

static inline long padded(long n, long unit) { return (n + unit - 1) / unit * unit; }
static inline long smaller(long a, long b) { return a < b ? a : b; }
static inline long triangle(long n) { return n * (n + 1) / 2; }

/* Element (i, j), j >= i, of a packed matrix is at row_start(i, n) + j. */
static inline long row_start(long i, long n) { return i * n - triangle(i); }

/* y = A x within the trailing block [first, n) of a packed Hermitian matrix, for `count` vectors (count, n). */
static inline void multiply(const cplx *matrix, const cplx *restrict x, cplx *restrict y, int count, long first,
                            long n) {
    memset(y + first, 0, (count * n - first) * sizeof *y);
    for (long i = first; i < n; i++) {
        const cplx *row = matrix + row_start(i, n);
        cplx x_i[BANDS], sum[BANDS];
        for (int k = 0; k < count; k++) {
            x_i[k] = x[k * n + i];
            sum[k] = add_product(y[k * n + i], (cplx){row[i].re, {0}}, x_i[k]);
        }
        for (long j = i + 1; j < n; j++) {
            const cplx element = row[j];
            for (int k = 0; k < count; k++) {
                sum[k] = add_product(sum[k], element, x[k * n + j]);
                y[k * n + j] = add_product(y[k * n + j], conjugate(element), x_i[k]);
            }
        }
        for (int k = 0; k < count; k++) y[k * n + i] = sum[k];
    }
}

/* ---- The eigensolver ---- */

/* Scales the Hamiltonian to entries of at most one, so that thresholds can be absolute. */
static inline real normalise(workspace *w) {
    real scale = splat(1e-100);
    for (long t = 0; t < triangle(w->n); t++)
        scale = larger(scale, magnitude(w->matrices[t].re) + magnitude(w->matrices[t].im));
    const real inverse = 1 / scale;
    for (long t = 0; t < triangle(w->n); t++) w->matrices[t] = scaled(w->matrices[t], inverse);
    return scale;
}

/* Reflectors 1 - strength v v† take the Hamiltonian to tridiagonal form. A zero column gets strength zero. */
static inline void tridiagonalise(workspace *w) {
    const long n = w->n;
    const real one = splat(1), zero = {0};
    cplx *p = w->scratch;
    w->phases[0] = (cplx){one, zero};
    for (long k = 0; k < n - 1; k++) {
        cplx *v = w->matrices + row_start(k, n);
        w->diagonal[k] = v[k].re;
        real squared = {0};
        for (long i = k + 1; i < n; i++) {
            v[i] = conjugate(v[i]);
            squared += norm2(v[i]);
        }
        const mask has_column = squared > NEGLIGIBLE_COLUMN, has_phase = norm2(v[k + 1]) > NEGLIGIBLE_SQUARE;
        const real length = root(pick(has_column, squared, one)), head = root(pick(has_phase, norm2(v[k + 1]), one));
        const cplx phase = {pick(has_phase, v[k + 1].re / head, one), pick(has_phase, v[k + 1].im / head, zero)};
        const real strength = pick(has_column, 1 / (length * (length + pick(has_phase, head, zero))), zero);
        v[k + 1] = add_product(v[k + 1], phase, (cplx){length, zero});
        w->strengths[k] = strength;
        w->coupling[k] = pick(has_column, length, zero);
        w->phases[k + 1] = scaled(times(w->phases[k], phase), -one);

        /* A <- A + v p† + p v†, with p = strength² (v† A v) v / 2 - strength A v. */
        cplx product;
        multiply(w->matrices, v, p, 1, k + 1, n);
        inner(v, p, &product, 1, k + 1, n);
        const real along = strength * strength * product.re / 2;
        for (long i = k + 1; i < n; i++)
            p[i] = (cplx){along * v[i].re - strength * p[i].re, along * v[i].im - strength * p[i].im};
        for (long i = k + 1; i < n; i++) {
            cplx *row = w->matrices + row_start(i, n);
            const cplx vi = v[i], pi = p[i];
            for (long j = i; j < n; j++)
                row[j] = add_product(add_product(row[j], vi, conjugate(p[j])), pi, conjugate(v[j]));
        }
    }
    w->diagonal[n - 1] = w->matrices[triangle(n) - 1].re;
    w->coupling[n - 1] = zero;
}

static inline real *vector_element(const workspace *w, long band, long j) {
    return w->vectors + (j / COLUMNS * w->n + band) * COLUMNS + j % COLUMNS;
}

static inline void apply_rotations(workspace *w) {
    for (long column = 0; column < w->n; column += COLUMNS) {
        real *restrict rows = vector_element(w, 0, column);
        for (long sweep = 0; sweep < w->sweeps; sweep++) {
            real carried[COLUMNS];
            for (int j = 0; j < COLUMNS; j++) carried[j] = rows[w->bottoms[sweep] * COLUMNS + j];
            for (long i = w->bottoms[sweep] - 1; i >= w->tops[sweep]; i--) {
                const rotation turn = w->pending[sweep * w->n + i];
                for (int j = 0; j < COLUMNS; j++) {
                    const real x = rows[i * COLUMNS + j];
                    rows[(i + 1) * COLUMNS + j] = turn.sine * x + turn.cosine * carried[j];
                    carried[j] = turn.cosine * x - turn.sine * carried[j];
                }
            }
            for (int j = 0; j < COLUMNS; j++) rows[w->tops[sweep] * COLUMNS + j] = carried[j];
        }
    }
    w->sweeps = 0;
}

/* One implicit QL sweep over rows [top, bottom] with Wilkinson's shift. Each lane has its own bottom. */
static inline void sweep(workspace *w, long top, real bottom, real bottom_diagonal) {
    const long n = w->n;
    const real one = splat(1), zero = {0};
    real *d = w->diagonal, *e = w->coupling;
    const mask working = bottom > (double)top;
    const real ratio = (d[top + 1] - d[top]) / (2 * pick(working, e[top], one));
    const real hypotenuse = root(ratio * ratio + 1);
    real g = bottom_diagonal - d[top] + e[top] / (ratio + pick(ratio < 0, -hypotenuse, hypotenuse));
    real sine = one, cosine = one, carried = zero;
    long lowest = n - 1;
    while (!any(bottom >= (double)lowest)) lowest--;
    for (long i = lowest - 1; i >= top; i--) {
        const mask inside = bottom > (double)i;
        const real f = sine * e[i], b = cosine * e[i], squared = f * f + g * g;
        const mask turns = inside & (squared > NEGLIGIBLE_SQUARE);
        const real radius = root(squared), inverse = 1 / pick(turns, radius, one);
        const real s = pick(turns, f * inverse, zero), c = pick(turns, g * inverse, one);
        const real below = d[i + 1] - carried, r = (d[i] - below) * s + 2 * c * b;
        e[i + 1] = pick(bottom > (double)(i + 1), radius, e[i + 1]);
        carried = s * r;
        d[i + 1] = below + carried;
        g = pick(inside, c * r - b, g);
        sine = pick(inside, s, one);
        cosine = c;
        w->pending[w->sweeps * n + i] = (rotation){c, s};
    }
    d[top] -= carried;
    e[top] = pick(working, g, e[top]);
    w->tops[w->sweeps] = top;
    w->bottoms[w->sweeps] = lowest;
    if (++w->sweeps == SWEEPS_KEPT) apply_rotations(w);
}

static inline int diagonalise_tridiagonal(workspace *w) {
    const long n = w->n;
    memset(w->vectors, 0, n * padded(n, COLUMNS) * sizeof(real));
    for (long i = 0; i < n; i++) *vector_element(w, i, i) = splat(1);
    for (long top = 0; top < n - 1; top++) {
        for (int sweeps = 0; any(magnitude(w->coupling[top]) > NEGLIGIBLE_COUPLING); sweeps++) {
            if (sweeps == MAX_SWEEPS) return NOT_CONVERGED;
            real bottom = splat(n - 1), bottom_diagonal = w->diagonal[n - 1];
            for (long i = n - 2; i >= top; i--) {
                const mask splits = magnitude(w->coupling[i]) <= NEGLIGIBLE_COUPLING;
                bottom = pick(splits, splat(i), bottom);
                bottom_diagonal = pick(splits, w->diagonal[i], bottom_diagonal);
                w->coupling[i] = pick(splits, splat(0), w->coupling[i]);
            }
            sweep(w, top, bottom, bottom_diagonal);
        }
    }
    apply_rotations(w);
    for (long i = 0; i < n; i++)
        if (any(w->diagonal[i] != w->diagonal[i])) return NOT_CONVERGED; /* NaN cannot be sorted. */
    return DONE;
}

/* Sorts each lane by energy and takes the eigenvectors back to the original basis. */
static inline void collect_states(workspace *w, real scale) {
    const long n = w->n;
    for (long i = 0; i < n; i++) {
        mask rank = {0}; /* True is -1. Ties keep their order. */
        for (long j = 0; j < i; j++) rank -= w->diagonal[j] <= w->diagonal[i];
        for (long j = i + 1; j < n; j++) rank -= w->diagonal[j] < w->diagonal[i];
        for (int lane = 0; lane < LANES; lane++) w->energies[rank[lane]][lane] = w->diagonal[i][lane] * scale[lane];
        for (long j = 0; j < n; j++) {
            const real *element = vector_element(w, i, j);
            for (int lane = 0; lane < LANES; lane++) w->states[rank[lane] * n + j].re[lane] = (*element)[lane];
        }
    }
    for (long band = 0; band < n; band += BANDS) {
        cplx *restrict x = w->states + band * n;
        for (int b = 0; b < BANDS; b++)
            for (long j = 0; j < n; j++) x[b * n + j] = scaled(w->phases[j], x[b * n + j].re);
        for (long k = n - 2; k >= 0; k--) {
            const cplx *restrict v = w->matrices + row_start(k, n);
            cplx amounts[BANDS];
            inner(v, x, amounts, BANDS, k + 1, n);
            for (int b = 0; b < BANDS; b++) amounts[b] = scaled(amounts[b], -w->strengths[k]);
            for (long j = k + 1; j < n; j++)
                for (int b = 0; b < BANDS; b++) x[b * n + j] = add_product(x[b * n + j], amounts[b], v[j]);
        }
    }
}

/* ---- Matrix elements ---- */

static inline void expectation_values(workspace *w, long scalars) {
    const long n = w->n;
    for (long s = 0; s < scalars; s++) {
        for (long band = 0; band < n; band += BANDS) {
            const cplx *x = w->states + band * n;
            real values[BANDS] = {0};
            for (long i = 0; i < n; i++) {
                const cplx *row = w->matrices + (1 + s) * triangle(n) + row_start(i, n);
                cplx beyond[BANDS] = {0};
                for (long j = i + 1; j < n; j++)
                    for (int b = 0; b < BANDS; b++) beyond[b] = add_product(beyond[b], row[j], x[b * n + j]);
                for (int b = 0; b < BANDS; b++) {
                    const cplx x_i = x[b * n + i];
                    values[b] += row[i].re * norm2(x_i) + 2 * (x_i.re * beyond[b].re + x_i.im * beyond[b].im);
                }
            }
            for (int b = 0; b < BANDS && band + b < n; b++) w->results[s * n + band + b] = values[b];
        }
    }
}

/* The elements of the velocity and the connection between the bands [0, lows) and BANDS bands from `high` on. */
static inline void interband_elements(workspace *w, const arguments *task, long lows, long high) {
    const long n = w->n;
    for (long c = 0; c < task->vectors; c++) {
        multiply(w->matrices + (1 + task->scalars + c) * triangle(n), w->states + high * n, w->scratch, BANDS, 0, n);
        for (long low = 0; low < lows; low++)
            inner(w->states + low * n, w->scratch, w->elements + (low * 6 + c) * BANDS, BANDS, 0, n);
    }
}

static inline void add_pair(workspace *w, const arguments *task, long low, long high, const cplx *elements) {
    const real gap = w->energies[high] - w->energies[low];
    const mask counts = (w->energies[high] >= task->lower) & (w->energies[low] <= task->upper);
    const real above = larger(gap * (2 / task->threshold) - 1, splat(0)), rise = pick(above < 1, above, splat(1));
    const real distinctness = rise * rise * (3 - 2 * rise);
    const real inverse = pick(counts, distinctness / larger(gap, splat(task->threshold / 2)), splat(0));
    const cplx *velocity = elements, *connection = elements + 3 * BANDS;
    for (int c = 0; c < 3; c++) {
        const int a = (c + 1) % 3 * BANDS, b = (c + 2) % 3 * BANDS;
        const real mixed = times(velocity[a], conjugate(connection[b])).re
                         - times(velocity[b], conjugate(connection[a])).re;
        const real pair = -2 * inverse * (times(velocity[a], conjugate(velocity[b])).im * inverse + mixed);
        w->results[c * w->n + low] += pair;
        w->results[c * w->n + high] -= pair;
    }
}

static inline void curvatures(workspace *w, const arguments *task) {
    const long n = w->n;
    memset(w->results, 0, 3 * n * sizeof(real));
    long filled = 0, first_empty = 1; /* in any lane */
    while (filled < n && any(w->energies[filled] <= task->upper)) filled++;
    while (first_empty < n && !any(w->energies[first_empty] >= task->lower)) first_empty++;
    for (long high = first_empty; high < n; high += BANDS) {
        interband_elements(w, task, smaller(filled, high + BANDS - 1), high);
        for (int b = 0; b < BANDS && high + b < n; b++)
            for (long low = 0; low < smaller(filled, high + b); low++)
                add_pair(w, task, low, high + b, w->elements + low * 6 * BANDS + b);
    }
}

/* ---- From points to lanes and back ---- */

/* Lanes beyond the last point repeat it. */
static inline void load(cplx *lanes, const double *points, long count, long filled) {
    const double *from[LANES];
    for (int lane = 0; lane < LANES; lane++) from[lane] = points + 2 * count * (lane < filled ? lane : filled - 1);
    for (long t = 0; t < count; t++) {
        for (int lane = 0; lane < LANES; lane++) {
            lanes[t].re[lane] = from[lane][2 * t];
            lanes[t].im[lane] = from[lane][2 * t + 1];
        }
    }
}

static inline void store(double *points, const real *lanes, long count, long filled) {
    for (long lane = 0; lane < filled; lane++)
        for (long i = 0; i < count; i++) points[lane * count + i] = lanes[i][lane];
}

static inline void store_transformed(double *points, workspace *w, const arguments *task, long c, long filled) {
    const long n = w->n;
    const cplx *matrix = w->matrices + (1 + task->scalars + task->vectors + c) * triangle(n);
    for (long high = 0; high < n; high += BANDS) {
        multiply(matrix, w->states + high * n, w->scratch, BANDS, 0, n);
        for (long low = 0; low < smaller(n, high + BANDS); low++) {
            cplx found[BANDS];
            inner(w->states + low * n, w->scratch, found, BANDS, 0, n);
            for (long lane = 0; lane < filled; lane++) {
                double *whole = points + 2 * (lane * task->transformed + c) * n * n;
                for (int b = 0; b < BANDS && high + b < n; b++) {
                    double *above = whole + 2 * (low * n + high + b), *below = whole + 2 * ((high + b) * n + low);
                    above[0] = below[0] = found[b].re[lane];
                    above[1] = found[b].im[lane];
                    below[1] = -found[b].im[lane];
                }
            }
        }
    }
}

int solve(const arguments *task) {
    const long n = task->size, elements = (1 + task->scalars + task->vectors + task->transformed) * triangle(n);
    const long complex_count = elements + (n + 8 * BANDS + 1) * n;
    const long real_count = (padded(n, COLUMNS) + 2 * SWEEPS_KEPT + 7 + task->scalars) * n;
    /* Aligned by hand: glibc cannot reuse what aligned_alloc has freed, so the heap would grow with every call. */
    char *block = malloc(complex_count * sizeof(cplx) + (real_count + 1) * sizeof(real));
    if (!block) return NO_MEMORY;
    cplx *memory = (cplx *)(block + sizeof(real) - (uintptr_t)block % sizeof(real));
    workspace w = {.n = n, .matrices = memory, .states = memory + elements};
    w.scratch = w.states + (n + BANDS) * n;
    w.elements = w.scratch + BANDS * n;
    w.phases = w.elements + 6 * BANDS * n;
    memset(w.states, 0, (w.phases - w.states) * sizeof(cplx));
    w.pending = (rotation *)(w.phases + n);
    w.vectors = (real *)(w.pending + SWEEPS_KEPT * n);
    w.diagonal = w.vectors + padded(n, COLUMNS) * n;
    w.coupling = w.diagonal + n;
    w.strengths = w.coupling + n;
    w.energies = w.strengths + n;
    w.results = w.energies + n;

    int status = DONE;
    for (long first = 0; first < task->points; first += LANES) {
        const long filled = smaller(task->points - first, LANES);
        load(w.matrices, task->matrices + 2 * first * elements, elements, filled);
        const real scale = normalise(&w);
        tridiagonalise(&w);
        if ((status = diagonalise_tridiagonal(&w)) != DONE) break;
        collect_states(&w, scale);
        store(task->energies + first * n, w.energies, n, filled);
        expectation_values(&w, task->scalars);
        store(task->expectations + first * task->scalars * n, w.results, task->scalars * n, filled);
        if (task->vectors) {
            curvatures(&w, task);
            store(task->curvatures + first * 3 * n, w.results, 3 * n, filled);
        }
        for (long c = 0; c < task->transformed; c++)
            store_transformed(task->elements + 2 * first * task->transformed * n * n, &w, task, c, filled);
    }
    free(block);
    return status;
}

/* How many of portable, AVX2 and AVX-512, in that order, this processor runs. Ask the portable build. */
int supported_forms(void) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") ? 3 : 2;
#endif
    return 1;
}
