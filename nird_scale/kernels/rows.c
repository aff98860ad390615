/* Loops over the rows of narrow matrices. */
#include "loops.h"

/* Without fused multiply-adds, these give the same bits as NumPy and SciPy. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__)
#pragma GCC optimize("fp-contract=off")
#endif

/* `to` = or += `from` × `factor`, for a row. Left to itself, GCC unrolls a short row into scalar
 * instructions, which take twice as long. */
#if defined(__GNUC__)
#define PIECES(T, bytes, assign)                                                       \
    for (; k + bytes / sizeof(T) <= width; k += bytes / sizeof(T)) {                   \
        typedef T V __attribute__((vector_size(bytes), aligned(sizeof(T)), may_alias));\
        *(V *)(to + k) assign *(const V *)(from + k) * factor;                         \
    }
#else
#define PIECES(T, bytes, assign)
#endif
#define ROW(T, assign)                                                                 \
    size_t k = 0;                                                                      \
    PIECES(T, 32, assign) PIECES(T, 16, assign) PIECES(T, 8, assign)                   \
    for (; k < width; k++) to[k] assign from[k] * factor;

typedef struct {
    const uint32_t *rows, *columns;
    const void *weights, *x;
    void *out;
    size_t count, out_rows, x_rows;
} Product;

#define FETCH_ROW(fetch, T, matrix, row)                                               \
    do {                                                                               \
        uintptr_t first = (uintptr_t)(matrix) + (row) * width * sizeof(T);             \
        size_t last = (width - 1) * sizeof(T);                                         \
        for (size_t at = 0; at < last; at += LINE) fetch((void *)(first + at));        \
        fetch((void *)(first + last));                                                 \
    } while (0)

/* These return 0 if an index is out of range. The input lies in memory and the sums lie in a cache,
 * so the input is fetched further ahead. */
#define DEFINE_PRODUCT(T)                                                              \
    INLINE int add_##T(Product p, size_t width, const T *weights) {                    \
        for (size_t i = 0; i < p.count; i++) {                                         \
            size_t row = p.rows[i], column = p.columns[i];                             \
            if (row >= p.out_rows || column >= p.x_rows) return 0;                     \
            if (i + 2 * AHEAD < p.count) {                                             \
                FETCH_ROW(FETCH_FAR, T, p.x, p.columns[i + 2 * AHEAD]);                \
                if (width > 4) FETCH_ROW(FETCH, T, p.out, p.rows[i + AHEAD / 2]);      \
            }                                                                          \
            T *to = (T *)p.out + row * width, factor = weights ? weights[i] : 1;       \
            const T *from = (const T *)p.x + column * width;                           \
            ROW(T, +=)                                                                 \
        }                                                                              \
        return 1;                                                                      \
    }                                                                                  \
    INLINE int either_##T(Product p, size_t width) {                                   \
        return p.weights ? add_##T(p, width, p.weights) : add_##T(p, width, NULL);     \
    }                                                                                  \
    ALSO_FOR("avx2") static int product_##T(Product p, size_t width) { BY_WIDTH(either_##T) }
DEFINE_PRODUCT(float)
DEFINE_PRODUCT(double)

static PyObject *add_product(PyObject *self, PyObject *arguments) {
    Py_buffer b[5], *rows = b, *columns = b + 1, *weights = b + 2, *x = b + 3, *out = b + 4;
    Py_ssize_t width, item;
    if (!PyArg_ParseTuple(arguments, "y*y*y*y*w*nn", rows, columns, weights, x, out, &width, &item))
        return NULL;
    Py_ssize_t count = rows->len / 4;
    int is_sound = width > 0 && (item == 4 || item == 8) && columns->len == rows->len &&
                   (weights->len == 0 || weights->len == count * item);
    if (is_sound) {
        Product p = {rows->buf, columns->buf, weights->len ? weights->buf : NULL, x->buf, out->buf,
                     count,     out->len / (width * item), x->len / (width * item)};
        Py_BEGIN_ALLOW_THREADS
        is_sound = item == 4 ? product_float(p, width) : product_double(p, width);
        Py_END_ALLOW_THREADS
    }
    return nird_finish(b, 5, is_sound);
}

typedef struct {
    const char *from;
    const void *factors;
    char *to;
    Py_ssize_t count, from_stride, to_stride;
} Copy;

#define DEFINE_COPY(T)                                                                 \
    INLINE int scale_##T(Copy p, size_t width) {                                       \
        const T *factors = p.factors;                                                  \
        if (width == 1 && factors && p.to_stride == sizeof(T) && p.from_stride == sizeof(T)) { \
            for (Py_ssize_t i = 0; i < p.count; i++)                                   \
                ((T *)p.to)[i] = ((const T *)p.from)[i] * factors[i];                  \
            return 1;                                                                  \
        }                                                                              \
        for (Py_ssize_t i = 0; i < p.count; i++) {                                     \
            T *to = (T *)(p.to + i * p.to_stride), factor = factors ? factors[i] : 1;  \
            const T *from = (const T *)(p.from + i * p.from_stride);                   \
            ROW(T, =)                                                                  \
        }                                                                              \
        return 1;                                                                      \
    }                                                                                  \
    ALSO_FOR("avx2") static int copy_##T(Copy p, size_t width) { BY_WIDTH(scale_##T) }
DEFINE_COPY(float)
DEFINE_COPY(double)

#define COPY_RUN 512 /* rows; a matrix that several copies share is then still in the cache */

static int is_copy(const Py_buffer *from, const Py_buffer *factors, const Py_buffer *to) {
    return nird_has_plain_rows(from) && nird_has_plain_rows(to) && from->itemsize == to->itemsize &&
           from->shape[0] == to->shape[0] && from->shape[1] == to->shape[1] &&
           (factors->len == 0 || factors->len == to->shape[0] * to->itemsize);
}

static void copy_run(const Py_buffer *from, const Py_buffer *factors, const Py_buffer *to, Py_ssize_t start) {
    Copy p = {(char *)from->buf + start * from->strides[0],
              factors->len ? (char *)factors->buf + start * to->itemsize : NULL,
              (char *)to->buf + start * to->strides[0],
              to->shape[0] - start < COPY_RUN ? to->shape[0] - start : COPY_RUN,
              from->strides[0],
              to->strides[0]};
    (to->itemsize == 4 ? copy_float : copy_double)(p, to->shape[1]);
}

/* The arguments are the source, the factors and the target of each copy. All have as many rows. */
static PyObject *copy_rows(PyObject *self, PyObject *arguments) {
    static const int flags[3] = {PyBUF_STRIDED_RO, PyBUF_SIMPLE, PyBUF_STRIDED};
    Py_ssize_t size = PyTuple_Size(arguments), held = 0;
    Py_buffer *b = malloc((size + 1) * sizeof *b);
    if (!b) return PyErr_NoMemory();
    while (held < size && !PyObject_GetBuffer(PyTuple_GetItem(arguments, held), b + held, flags[held % 3]))
        held++;
    int is_sound = size && held == size && size % 3 == 0;
    for (Py_buffer *c = b; is_sound && c < b + size; c += 3)
        is_sound = is_copy(c, c + 1, c + 2) && c->shape[0] == b->shape[0];
    Py_BEGIN_ALLOW_THREADS
    for (Py_ssize_t start = 0; is_sound && start < b->shape[0]; start += COPY_RUN)
        for (Py_buffer *c = b; c < b + size; c += 3) copy_run(c, c + 1, c + 2, start);
    Py_END_ALLOW_THREADS
    PyObject *result = nird_finish(b, held, is_sound);
    free(b);
    return result;
}

PyMethodDef nird_row_methods[] = {
    {"add_product", add_product, METH_VARARGS, NULL},
    {"copy_rows", copy_rows, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
