/* Products of tall, narrow matrices, for which BLAS spends most of its time on rearranging.
 *
 * A run of rows is turned into columns that stay in the cache. A vector then holds several rows of
 * one column, so no lane is idle however narrow the matrix is. This needs the vector types of GCC
 * or Clang. The loops are in columns.h.
 */
#include "loops.h"

#if defined(__clang__) || __GNUC__ >= 9

#define RUN 256          /* rows */
#define PITCH (RUN + 16) /* between columns; a power of two would clash in the cache */
#define TERMS 512        /* that a lane adds up in float32 before float64 takes over */
#define WINDOW 8192      /* rows for each 16 groups; with fewer, the runs would be short */
#define ACROSS 4         /* left columns in a tile */
#define SPARE 4          /* columns, into which the last tile or the last part may reach */
#define MOST_PARTS 128
#define ROUND_UP(count, unit) (((count) + (unit) - 1) / (unit) * (unit))
#define VECTOR(T, lanes) \
    __attribute__((vector_size((lanes) * sizeof(T)), aligned(sizeof(T)), may_alias))
#define CONVERT __builtin_convertvector

#if defined(__clang__) || __GNUC__ >= 12
#define CAN_SHUFFLE 1
#define SHUFFLE __builtin_shufflevector
#define JOIN_8(a, b) SHUFFLE(a, b, 0, 1, 2, 3, 4, 5, 6, 7)
#define JOIN_16(a, b) SHUFFLE(a, b, 0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15)
typedef float Four VECTOR(float, 4);
#endif

/* Matrices side by side. */
typedef struct {
    Py_buffer parts[MOST_PARTS];
    int count;
    size_t rows, width;
} Matrix;

static void release(Matrix *m) {
    while (m->count) PyBuffer_Release(&m->parts[--m->count]);
}

static int acquire(Matrix *m, PyObject *parts, size_t largest_item) {
    m->count = m->rows = m->width = 0;
    for (Py_ssize_t i = 0; i < PyTuple_Size(parts); i++) {
        Py_buffer *part = &m->parts[i];
        if (i == MOST_PARTS || PyObject_GetBuffer(PyTuple_GetItem(parts, i), part, PyBUF_STRIDED_RO))
            return 0;
        m->count++;
        if (!nird_has_plain_rows(part) || part->strides[0] < 0) return 0;
        if ((size_t)part->itemsize > largest_item || (i && (size_t)part->shape[0] != m->rows)) return 0;
        m->rows = part->shape[0];
        m->width += part->shape[1];
    }
    return 1;
}

/* Asks for some rows, so that they arrive while others are in use. */
INLINE void fetch_rows(const Matrix *m, const int64_t *order, size_t start, size_t stop) {
    for (const Py_buffer *part = m->parts; start < stop && part < m->parts + m->count; part++) {
        const char *first = part->buf;
        size_t stride = part->strides[0];
        for (size_t i = start; order && i < stop; i++) FETCH_FAR(first + order[i] * stride);
        for (size_t at = start * stride; !order && at < stop * stride; at += LINE) FETCH_FAR(first + at);
    }
}

/* Of the first `across` columns with the others or, if there are no others, with themselves. */
typedef struct {
    const Matrix *matrix;
    const int64_t *order;
    const double *origin;
    const int64_t *pairs; /* if given, the columns are the products of these pairs of the matrix's */
    double *squares;      /* and their sums of squares go here */
    size_t columns, across;
    void *buffer, *sums;
} Cross;
typedef void CrossLoop(const Cross *p, size_t start, size_t stop, double *out);

typedef struct {
    const Matrix *rows;
    const double *origin, *matrix; /* the matrix is padded to fours */
    size_t width, item;
    void *buffer;
} Transform;

#define TARGET ALSO_FOR("fma")
#define T float
#define LANES 8
#define NAME(name) name##_float
#include "columns.h"
#define T double
#define LANES 4
#define NAME(name) name##_double
#define IS_DOUBLE 1
#include "columns.h"
#undef TARGET

#if HAS_CLONES
#pragma GCC push_options
#pragma GCC target("avx512f")
#define TARGET
#define T float
#define LANES 16
#define NAME(name) name##_float_wide
#include "columns.h"
#define T double
#define LANES 8
#define NAME(name) name##_double_wide
#define IS_DOUBLE 1
#include "columns.h"
#pragma GCC pop_options
#define CHOSEN(name, is_wide) (is_wide && __builtin_cpu_supports("avx512f") ? name##_wide : name)
#else
#define CHOSEN(name, is_wide) name
#endif

static int all_below(const Py_buffer *values, size_t limit) {
    int are_below = 1;
    for (Py_ssize_t i = 0; i < values->len / 8; i++) are_below &= ((uint64_t *)values->buf)[i] < limit;
    return are_below;
}

static void *or_null(const Py_buffer *buffer) { return buffer->len ? buffer->buf : NULL; }

/* So many zero bytes from the start of a cache line. `*memory` is what to free. */
static char *zeros(void **memory, size_t size) {
    if (!(*memory = calloc(size + LINE, 1))) return (char *)PyErr_NoMemory();
    return (char *)ROUND_UP((uintptr_t)*memory, LINE);
}

/* Groups whose rows are mixed take turns within a window of rows, which then comes from memory once.
 * `next` has room for a number for each group. */
static void cross_groups(const Cross *p, CrossLoop *loop, const int64_t *stops, size_t *next,
                         size_t groups, double *out, size_t size) {
    size_t rows = p->matrix->rows, window = !p->order ? rows : WINDOW * ((groups + 15) / 16);
    for (size_t g = 0; g < groups; g++) next[g] = g ? stops[g - 1] : 0;
    for (size_t first = 0; groups && first < rows; first += window)
        for (size_t g = 0; g < groups; g++) {
            size_t start = next[g], stop = p->order ? start : (size_t)stops[g];
            while (stop < (size_t)stops[g] && (size_t)p->order[stop] < first + window) stop++;
            loop(p, start, next[g] = stop, out + g * size);
        }
}

static PyObject *cross(PyObject *self, PyObject *arguments) {
    PyObject *parts;
    Py_buffer b[6], *order = b, *ends = b + 1, *origin = b + 2, *pairs = b + 3, *out = b + 4,
                    *squares = b + 5;
    Py_ssize_t across, item;
    int is_wide;
    if (!PyArg_ParseTuple(arguments, "O!ny*y*y*y*w*w*np", &PyTuple_Type, &parts, &across, order, ends,
                          origin, pairs, out, squares, &item, &is_wide))
        return NULL;
    Matrix m;
    int is_sound = acquire(&m, parts, item) && (item == 4 || item == 8);
    size_t columns = pairs->len ? (size_t)pairs->len / 16 : m.width, groups = ends->len / 8;
    size_t down = columns > (size_t)across ? columns - across : columns;
    is_sound = is_sound && across > 0 && (size_t)across <= columns &&
               (size_t)out->len == groups * across * down * 8 && all_below(order, m.rows) &&
               all_below(ends, (order->len ? (size_t)order->len / 8 : m.rows) + 1) &&
               all_below(pairs, m.width) && 2 * squares->len == pairs->len &&
               (!origin->len || (size_t)origin->len == m.width * 8);
    size_t size = (columns + (pairs->len ? m.width + SPARE : 0) + SPARE) * PITCH * item;
    void *memory = NULL;
    size_t sums = (across + SPARE) * (down + SPARE) * LINE;
    char *buffer = is_sound ? zeros(&memory, size + sums + groups * sizeof(size_t)) : NULL;
    if (buffer) {
        Cross p = {&m,      or_null(order), or_null(origin), or_null(pairs), squares->buf,
                   columns, across,         buffer,          buffer + size};
        CrossLoop *loop = item == 4 ? CHOSEN(cross_float, is_wide) : CHOSEN(cross_double, is_wide);
        Py_BEGIN_ALLOW_THREADS
        cross_groups(&p, loop, ends->buf, (size_t *)(buffer + size + sums), groups, out->buf, across * down);
        Py_END_ALLOW_THREADS
    }
    free(memory);
    release(&m);
    return nird_finish(b, 6, is_sound);
}

static PyObject *transform(PyObject *self, PyObject *arguments) {
    PyObject *parts;
    Py_buffer b[3], *origin = b, *matrix = b + 1, *out = b + 2;
    Py_ssize_t width, item;
    int is_wide;
    if (!PyArg_ParseTuple(arguments, "O!y*y*w*nnp", &PyTuple_Type, &parts, origin, matrix, out, &width,
                          &item, &is_wide))
        return NULL;
    Matrix rows;
    size_t padded = ROUND_UP(width, 4);
    int is_sound = acquire(&rows, parts, 8) && width > 0 && (item == 4 || item == 8) &&
                   (size_t)matrix->len == rows.width * padded * 8 &&
                   (size_t)out->len == rows.rows * width * item &&
                   (!origin->len || (size_t)origin->len == rows.width * 8);
    void *memory = NULL;
    char *buffer = is_sound ? zeros(&memory, (rows.width + SPARE + padded) * PITCH * 8) : NULL;
    if (buffer) {
        Transform p = {&rows, or_null(origin), matrix->buf, width, item, buffer};
        Py_BEGIN_ALLOW_THREADS
        CHOSEN(transform_double, is_wide)(&p, out->buf);
        Py_END_ALLOW_THREADS
    }
    free(memory);
    release(&rows);
    return nird_finish(b, 3, is_sound);
}

PyMethodDef nird_dense_methods[] = {
    {"cross", cross, METH_VARARGS, NULL},
    {"transform", transform, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
#else
PyMethodDef nird_dense_methods[] = {{NULL, NULL, 0, NULL}};
#endif
