/* Products with a basis of hat functions, whose few entries in each row are made on the way. */
#include "loops.h"

#define RUN 1032   /* rows whose entries are held at once; a power of two would clash in the cache */
#define TILE 8
#define MOST_AXES 8 /* of one term */
#define SEARCHES 8 /* that advance together, so that none waits for its own last step */
#define SLOTS 2048 /* of equal width, each of which says near which knot a search starts */

/* A term is the product of the bases of some columns of the positions. */
typedef struct {
    int64_t first, axes, column[MOST_AXES], size[MOST_AXES], is_discrete[MOST_AXES];
} Term;

typedef struct {
    const Term *terms;
    const double *positions;
    size_t count, rows, columns, entries, width;
    int32_t *at; /* (entries, RUN) */
    double *value;
} Basis;

static int set_up(Basis *b, const Py_buffer *terms, const Py_buffer *positions, size_t rows) {
    *b = (Basis){terms->buf, positions->buf, terms->len / sizeof(Term), rows, positions->len / 8 / rows};
    for (const Term *t = b->terms; t < b->terms + b->count; t++) {
        size_t entries = 1, size = 1;
        if (t->first != (int64_t)b->width || t->axes < 1 || t->axes > MOST_AXES) return 0;
        for (int64_t a = 0; a < t->axes; a++) {
            if ((size_t)t->column[a] >= b->columns || t->size[a] < 2 - !!t->is_discrete[a]) return 0;
            if (t->size[a] > INT32_MAX || (size *= t->size[a]) > INT32_MAX - b->width) return 0;
            entries *= t->is_discrete[a] ? 1 : 2;
        }
        b->entries += entries, b->width += size;
    }
    b->value = malloc((b->entries + 1) * RUN * 12);
    b->at = (int32_t *)(b->value + b->entries * RUN);
    return b->value || PyErr_NoMemory();
}

/* The entries of a row come in the order of their columns. */
INLINE void expand(const Basis *b, size_t start, size_t count) {
    int32_t *at = b->at;
    double *value = b->value;
    for (const Term *t = b->terms; t < b->terms + b->count; t++) {
        size_t made = 1;
        int32_t stride = 1;
        for (size_t i = 0; i < count; i++) at[i] = t->first, value[i] = 1;
        for (int64_t a = t->axes - 1; a >= 0; stride *= t->size[a--]) {
            const double *from = b->positions + t->column[a] * b->rows + start;
            double last = t->size[a] - (t->is_discrete[a] ? 1 : 2);
            for (size_t e = 0; e < made; e++)
                for (size_t i = 0, k = e * RUN; i < count; i++, k++) {
                    double p = from[i] > 0 ? from[i] : 0;
                    int32_t cell = p < last ? p : last;
                    at[k] += cell * stride;
                    if (t->is_discrete[a]) continue;
                    at[k + made * RUN] = at[k] + stride;
                    value[k + made * RUN] = value[k] * (p - cell);
                    value[k] *= 1 - (p - cell);
                }
            made *= t->is_discrete[a] ? 1 : 2;
        }
        at += made * RUN, value += made * RUN;
    }
}

#if defined(__GNUC__)
#define LANES 4
typedef double Lanes __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#else
#define LANES 1
typedef double Lanes;
#endif

/* Left to itself, a compiler spends more on preparing so short a loop than on running it. */
INLINE void add_multiple(double *restrict to, double factor, const double *restrict from, size_t width) {
    size_t k = 0;
    for (; k + LANES <= width; k += LANES) *(Lanes *)(to + k) += factor * *(const Lanes *)(from + k);
    if (k < width) to[k] += factor * from[k];
    if (k + 1 < width) to[k + 1] += factor * from[k + 1];
    if (k + 2 < width) to[k + 2] += factor * from[k + 2];
}

/* Some rows of a tall matrix with their entries, and a table with a row for each function. */
typedef struct {
    const int32_t *at;
    const double *value;
    size_t count, end;
    double *tall, *table;
} Run;

INLINE int sum_rows(Run p, size_t width) {
    for (size_t i = 0; i < p.count; i++)
        for (size_t e = i; e < p.end; e += RUN)
            add_multiple(p.table + p.at[e] * width, p.value[e], p.tall + i * width, width);
    return 1;
}

INLINE int fit_rows(Run p, size_t width) {
    for (size_t i = 0; i < p.count; i++)
        for (size_t e = i; e < p.end; e += RUN)
            add_multiple(p.tall + i * width, p.value[e], p.table + p.at[e] * width, width);
    return 1;
}

ALSO_FOR("fma") static int add_sums(Run p, size_t width) { BY_WIDTH(sum_rows) }
ALSO_FOR("fma") static int add_fit(Run p, size_t width) { BY_WIDTH(fit_rows) }

/* The Gram matrix is added up in tiles of entries, whose cells stay in the cache. Within a tile, a row's
 * cells all differ, so that no addition waits for the one before. */
INLINE void add_gram(Run p, double *gram, size_t pitch) {
    for (size_t e = 0; e < p.end; e += RUN)
        for (size_t f = e; f < p.end; f += TILE * RUN)
            for (size_t i = 0; i < p.count; i++) {
                double *restrict row = gram + p.at[e + i] * pitch, value = p.value[e + i];
                for (size_t k = f + i; k < p.end && k < f + TILE * RUN; k += RUN)
                    row[p.at[k]] += value * p.value[k];
            }
}

/* Some rows of a matrix, and the same rows of a run in float64, which may be wider. */
typedef struct {
    char *rows;
    const int64_t *order;
    double *run;
    size_t count, pitch;
    Py_ssize_t stride;
    int is_out;
} Move;

#define DEFINE_MOVE(T)                                                                 \
    INLINE int move_rows_##T(Move p, size_t width) {                                   \
        for (size_t i = 0; i < p.count; i++) {                                         \
            T *restrict row = (T *)(p.rows + p.order[i] * p.stride);                   \
            double *restrict own = p.run + i * p.pitch;                                \
            if (i + AHEAD < p.count) FETCH_FAR(p.rows + p.order[i + AHEAD] * p.stride);\
            if (p.is_out) for (size_t k = 0; k < width; k++) row[k] = own[k];          \
            else for (size_t k = 0; k < width; k++) own[k] = row[k];                   \
        }                                                                              \
        return 1;                                                                      \
    }                                                                                  \
    ALSO_FOR("avx2") static int move_##T(Move p, size_t width) { BY_WIDTH(move_rows_##T) }
DEFINE_MOVE(float)
DEFINE_MOVE(double)

static void move(const Py_buffer *part, const int64_t *order, double *run, size_t count, size_t pitch,
                 int is_out) {
    Move p = {part->buf, order, run, count, pitch, part->strides[0], is_out};
    (part->itemsize == 4 ? move_float : move_double)(p, part->shape[1]);
}

/* A matrix with a row for each position: any `values`, plus some rows of parts that lie side by side.
 * A fit is added to the values or, if there are parts, goes to the same rows of `out`. */
typedef struct {
    double *values, *scratch;
    const int64_t *order;
    const Py_buffer *parts, *end, *out;
    size_t width;
} Tall;

ALSO_FOR("fma") static void each_run(Basis b, int is_fit, Tall t, double *table, double *gram, size_t pitch) {
    for (size_t start = 0; start < b.rows; start += RUN) {
        size_t count = b.rows - start < RUN ? b.rows - start : RUN, first = 0;
        double *rows = t.scratch ? t.scratch : t.values + start * t.width;
        for (const Py_buffer *part = t.parts; part < t.end; first += part++->shape[1])
            move(part, t.order + start, rows + first, count, t.width, 0);
        for (size_t k = 0; t.scratch && t.values && k < count * t.width; k++)
            rows[k] += t.values[start * t.width + k];
        Run run = {b.at, b.value, count, b.entries * RUN, rows, table};
        expand(&b, start, count);
        (is_fit ? add_fit : add_sums)(run, t.width);
        if (gram) add_gram(run, gram, pitch);
        if (t.out) move(t.out, t.order + start, rows, count, t.width, 1);
    }
}

static int are_sound(Tall t, size_t count) {
    size_t width = 0, rows = SIZE_MAX;
    for (const Py_buffer *part = t.parts; part < t.end + !!t.out; part++) {
        if (!nird_has_plain_rows(part)) return 0;
        rows = (size_t)part->shape[0] < rows ? (size_t)part->shape[0] : rows;
        width += part->shape[1];
    }
    int are_within = 1;
    for (size_t i = 0; i < count; i++) are_within &= (uint64_t)t.order[i] < rows;
    return are_within && width == t.width * (1 + !!t.out) && (!t.out || (size_t)t.out->shape[1] == t.width);
}

/* `table` has a row for each function of the basis. The last of a fit's matrices is its `out`. */
static PyObject *hats(PyObject *arguments, int is_fit) {
    PyObject *matrices;
    Py_buffer b[6] = {0}, *terms = b, *positions = b + 1, *order = b + 2, *values = b + 3, *table = b + 4,
              *gram = b + 5;
    Py_ssize_t rows, width, pitch = 0, held = 0;
    if (!PyArg_ParseTuple(arguments, is_fit ? "nnO!y*y*y*w*y*" : "nnO!y*y*y*y*w*w*n", &rows, &width,
                          &PyTuple_Type, &matrices, terms, positions, order, values, table, gram, &pitch))
        return NULL;
    Py_ssize_t count = PyTuple_Size(matrices), parts = count - (count && is_fit);
    Py_buffer *m = malloc((count + 1) * sizeof *m);
    while (m && held < count && !PyObject_GetBuffer(PyTuple_GetItem(matrices, held), m + held,
                                                    held < parts ? PyBUF_STRIDED_RO : PyBUF_STRIDED))
        held++;
    Tall t = {values->len || !count ? values->buf : NULL, NULL, order->buf, m, m + parts, parts < count ? m + parts : NULL, width};
    Basis basis = {0};
    int is_sound = m && held == count && rows > 0 && width >= 0 && set_up(&basis, terms, positions, rows) &&
                   (!t.values || values->len == 8 * rows * width) &&
                   (!count || (order->len == 8 * rows && are_sound(t, rows))) &&
                   (size_t)table->len == 8 * basis.width * width &&
                   (!gram->len || (gram->len == 8 * pitch * pitch && (size_t)pitch >= basis.width));
    if (!m || (is_sound && count && !(t.scratch = malloc(8 * RUN * (width + 1))))) PyErr_NoMemory();
    else if (is_sound) {
        Py_BEGIN_ALLOW_THREADS
        each_run(basis, is_fit, t, table->buf, gram->len ? gram->buf : NULL, pitch);
        Py_END_ALLOW_THREADS
    }
    while (held) PyBuffer_Release(m + --held);
    free(m), free(t.scratch), free(basis.value);
    return nird_finish(b, 6 - is_fit, is_sound);
}

static PyObject *hat_sums(PyObject *self, PyObject *arguments) { return hats(arguments, 0); }
static PyObject *hat_fit(PyObject *self, PyObject *arguments) { return hats(arguments, 1); }

INLINE size_t slot_of(double value, double first, double scale, int slots) {
    double slot = (value - first) * scale;
    slot = slot > 0 ? slot : 0;
    return (int)(slot < slots - 1 ? slot : slots - 1);
}

/* Leaves the first cell that a value in each slot may lie in, and returns how many it may. */
static size_t index_cells(const double *knots, size_t size, double scale, int slots, uint32_t *firsts) {
    size_t span = 1;
    for (size_t slot = 0, k = 0; slot < (size_t)slots; slot++) {
        firsts[slot] = k ? k - 1 : 0;
        while (k < size - 1 && slot_of(knots[k], knots[0], scale, slots) <= slot) k++;
        span = k - firsts[slot] > span ? k - firsts[slot] : span;
    }
    for (int slot = 0; slot < slots; slot++)
        firsts[slot] = firsts[slot] < size - 1 - span ? firsts[slot] : size - 1 - span;
    return span;
}

static PyObject *locate(PyObject *self, PyObject *arguments) {
    Py_buffer b[3];
    if (!PyArg_ParseTuple(arguments, "y*y*w*", b, b + 1, b + 2)) return NULL;
    const double *knots = b[0].buf, *values = b[1].buf;
    double *out = b[2].buf;
    size_t size = b[0].len / 8, rows = b[1].len / 8;
    int is_sound = size > 1 && size <= UINT32_MAX && b[2].len == b[1].len;
    int slots = rows < SLOTS ? rows : SLOTS;
    uint32_t firsts[SLOTS];
    Py_BEGIN_ALLOW_THREADS
    double scale = is_sound ? slots / (knots[size - 1] - knots[0]) : 0;
    size_t span = is_sound ? index_cells(knots, size, scale, slots, firsts) : 0;
    for (size_t start = 0; is_sound && start < rows; start += SEARCHES) {
        size_t count = rows - start < SEARCHES ? rows - start : SEARCHES, cell[SEARCHES];
        double x[SEARCHES];
        for (size_t i = 0; i < SEARCHES; i++) {
            x[i] = values[start + (i < count ? i : 0)];
            cell[i] = firsts[slot_of(x[i], knots[0], scale, slots)];
        }
        for (size_t left = span; left > 1; left -= left / 2)
            for (size_t i = 0; i < SEARCHES; i++)
                cell[i] += (left / 2) & -(size_t)(knots[cell[i] + left / 2] <= x[i]);
        for (size_t i = 0; i < count; i++) {
            double low = knots[cell[i]], share = (x[i] - low) / (knots[cell[i] + 1] - low);
            share = share > 0 ? share : 0;
            out[start + i] = (double)(int64_t)cell[i] + (share < 1 ? share : 1);
        }
    }
    Py_END_ALLOW_THREADS
    return nird_finish(b, 3, is_sound);
}

PyMethodDef nird_hat_methods[] = {
    {"hat_sums", hat_sums, METH_VARARGS, NULL},
    {"hat_fit", hat_fit, METH_VARARGS, NULL},
    {"locate", locate, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
