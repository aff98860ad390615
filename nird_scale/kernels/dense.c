/* Products of tall, narrow matrices, for which BLAS spends most of its time on rearranging.
 *
 * A run of rows is gathered in a padded buffer that stays in the nearest cache, and is multiplied
 * there in tiles of eight by one vector. This needs the vector types of GCC or Clang.
 */
#include "loops.h"

#if defined(__clang__) || __GNUC__ >= 9

#define RUN 128 /* rows; also how many are summed in float32 before float64 takes over */
#define TILE 8
#define MOST_PARTS 64
#define PADDED(width) (((width) + TILE - 1) / TILE * TILE)
#define VECTOR(T, lanes) \
    __attribute__((vector_size((lanes) * sizeof(T)), aligned(sizeof(T)), may_alias))
typedef float float_4 VECTOR(float, 4);
typedef float float_vector VECTOR(float, 8);
typedef double double_vector VECTOR(double, 4);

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

/* Whole vectors are read wherever the matrix has that many bytes left. What lies beyond a row lands
 * in columns that the next part overwrites, or in the padding, whose products are never used. */
#define GATHER(T, S, Source)                                                                     \
    for (size_t k = 0, lanes = sizeof(T##_vector) / sizeof(T); k < width; k += lanes) {          \
        for (size_t i = 0; i < count; i++) {                                                     \
            size_t at = (order ? (size_t)order[start + i] : start + i) * stride + k * sizeof(S); \
            const S *from = (const S *)(first + at);                                             \
            T *to = buffer + i * pitch + k;                                                      \
            if (at + sizeof(Source) <= size)                                                     \
                *(T##_vector *)to = __builtin_convertvector(*(const Source *)from, T##_vector);  \
            else                                                                                 \
                for (size_t j = 0; j < lanes && k + j < width; j++) to[j] = from[j];             \
        }                                                                                        \
    }

#define DEFINE_GATHER(T, body)                                                                   \
    INLINE void gather_##T(T *buffer, size_t pitch, const Matrix *m, const int64_t *order,       \
                           size_t start, size_t count) {                                         \
        for (const Py_buffer *part = m->parts; part < m->parts + m->count; part++) {             \
            const char *first = part->buf;                                                       \
            size_t width = part->shape[1], stride = part->strides[0];                            \
            size_t size = (m->rows - 1) * stride + width * part->itemsize;                       \
            body                                                                                 \
            buffer += width;                                                                     \
        }                                                                                        \
    }
DEFINE_GATHER(float, GATHER(float, float, float_vector))
DEFINE_GATHER(double, if (part->itemsize == 4) { GATHER(double, float, float_4) }
                      else { GATHER(double, double, double_vector) })

INLINE void subtract(double *buffer, size_t pitch, const double *origin, size_t width, size_t count) {
    for (size_t k = 0; k < width; k += 4) {
        double_vector some = {0};
        for (size_t j = 0; j < 4 && k + j < width; j++) some[j] = origin[k + j];
        for (size_t i = 0; i < count; i++) *(double_vector *)(buffer + i * pitch + k) -= some;
    }
}

/* sums[r] = Σ over i of a[r × across + i × along] × the vector at b[i × down]. */
#define DEFINE_TILE(T)                                                                           \
    INLINE void tile_##T(T##_vector sums[TILE], const T *a, size_t across, size_t along,         \
                         const T *b, size_t down, size_t count) {                                \
        T##_vector s0 = {0}, s1 = {0}, s2 = {0}, s3 = {0}, s4 = {0}, s5 = {0}, s6 = {0}, s7 = {0}; \
        for (; count; count--, a += along, b += down) {                                          \
            T##_vector v = *(const T##_vector *)b;                                               \
            s0 += a[0] * v, s1 += a[across] * v, s2 += a[2 * across] * v, s3 += a[3 * across] * v; \
            s4 += a[4 * across] * v, s5 += a[5 * across] * v;                                    \
            s6 += a[6 * across] * v, s7 += a[7 * across] * v;                                    \
        }                                                                                        \
        sums[0] = s0, sums[1] = s1, sums[2] = s2, sums[3] = s3;                                  \
        sums[4] = s4, sums[5] = s5, sums[6] = s6, sums[7] = s7;                                  \
    }
DEFINE_TILE(float)
DEFINE_TILE(double)

typedef struct {
    const Matrix *left, *right; /* the same, for a symmetric product */
    const int64_t *order;
    const double *origin; /* taken from each row of a symmetric product in float64 */
    void *buffer;
} Cross;

#define DEFINE_CROSS(T)                                                                          \
    ALSO_FOR("fma") static void cross_##T(Cross p, size_t start, size_t stop, double *out) {        \
        size_t a = p.left->width, b = p.right->width, lanes = sizeof(T##_vector) / sizeof(T);    \
        int is_symmetric = p.left == p.right;                                                    \
        size_t of_left = PADDED(a) + TILE, of_right = PADDED(b) + TILE;                          \
        T *left = p.buffer, *right = is_symmetric ? left : left + RUN * of_left;                 \
        for (; start < stop; start += RUN) {                                                     \
            size_t count = stop - start < RUN ? stop - start : RUN;                              \
            gather_##T(left, of_left, p.left, p.order, start, count);                            \
            if (!is_symmetric) gather_##T(right, of_right, p.right, p.order, start, count);      \
            if (p.origin) subtract((double *)left, of_left, p.origin, a, count);                 \
            for (size_t i = 0; i < a; i += TILE)                                                 \
                for (size_t j = is_symmetric ? i : 0; j < b; j += lanes) {                       \
                    T##_vector sums[TILE];                                                       \
                    tile_##T(sums, left + i, 1, of_left, right + j, of_right, count);            \
                    for (size_t r = 0; r < TILE && i + r < a; r++)                               \
                        for (size_t c = 0; c < lanes && j + c < b; c++)                          \
                            out[(i + r) * b + j + c] += sums[r][c];                              \
                }                                                                                \
        }                                                                                        \
        for (size_t i = 0; is_symmetric && i < a; i++)                                           \
            for (size_t j = 0; j < i; j++) out[i * b + j] = out[j * b + i];                      \
    }
DEFINE_CROSS(float)
DEFINE_CROSS(double)

static int all_below(const int64_t *values, size_t count, size_t limit) {
    int are_below = 1;
    for (size_t i = 0; i < count; i++) are_below &= (uint64_t)values[i] < limit;
    return are_below;
}

static PyObject *cross(PyObject *self, PyObject *arguments) {
    PyObject *left_parts, *right_parts;
    Py_buffer b[4], *order = b, *ends = b + 1, *origin = b + 2, *out = b + 3;
    Py_ssize_t item;
    if (!PyArg_ParseTuple(arguments, "O!O!y*y*y*w*n", &PyTuple_Type, &left_parts, &PyTuple_Type,
                          &right_parts, order, ends, origin, out, &item))
        return NULL;
    Matrix left, right;
    int is_sound = acquire(&left, left_parts, item) & acquire(&right, right_parts, item);
    Cross p = {&left, right.count ? &right : &left, order->len ? order->buf : NULL,
               origin->len ? origin->buf : NULL, NULL};
    size_t groups = ends->len / 8, size = left.width * p.right->width;
    is_sound = is_sound && p.right->rows == left.rows && (size_t)out->len == groups * size * 8 &&
               all_below(order->buf, order->len / 8, left.rows) &&
               all_below(ends->buf, groups, (p.order ? (size_t)order->len / 8 : left.rows) + 1) &&
               (!p.origin || (item == 8 && !right.count && (size_t)origin->len == left.width * 8));
    if (is_sound) p.buffer = calloc(RUN * (PADDED(left.width) + PADDED(right.width) + 2 * TILE), 8);
    if (p.buffer) {
        const int64_t *stops = ends->buf;
        Py_BEGIN_ALLOW_THREADS
        for (size_t g = 0; g < groups; g++)
            (item == 4 ? cross_float : cross_double)(p, g ? stops[g - 1] : 0, stops[g],
                                                     (double *)out->buf + g * size);
        Py_END_ALLOW_THREADS
    } else if (is_sound) {
        PyErr_NoMemory();
    }
    free(p.buffer);
    release(&left);
    release(&right);
    return nird_finish(b, 4, is_sound);
}

typedef struct {
    const Matrix *rows;
    const double *origin, *matrix; /* the matrix is padded to whole vectors */
    size_t width;
    double *buffer;
} Transform;

/* Whole vectors are written wherever the next rows will overwrite the excess. */
#define DEFINE_TRANSFORM(T, Target)                                                              \
    ALSO_FOR("fma") static void transform_##T(Transform p, T *out) {                                \
        size_t n = p.rows->rows, depth = p.rows->width, pitch = PADDED(depth) + TILE;            \
        size_t vectors = (p.width + 3) / 4;                                                      \
        double_vector *sums = (double_vector *)(p.buffer + RUN * pitch);                         \
        for (size_t start = 0; start < n; start += RUN) {                                        \
            size_t count = n - start < RUN ? n - start : RUN;                                    \
            gather_double(p.buffer, pitch, p.rows, NULL, start, count);                          \
            if (p.origin) subtract(p.buffer, pitch, p.origin, depth, count);                     \
            for (size_t v = 0; v < vectors; v++)                                                 \
                for (size_t i = 0; i < count; i += TILE)                                         \
                    tile_double(sums + v * RUN + i, p.buffer + i * pitch, pitch, 1,              \
                                p.matrix + 4 * v, 4 * vectors, depth);                           \
            for (size_t i = 0; i < count; i++) {                                                 \
                T *to = out + (start + i) * p.width;                                             \
                if ((start + i) * p.width + 4 * vectors <= n * p.width)                          \
                    for (size_t v = 0; v < vectors; v++)                                         \
                        ((Target *)to)[v] = __builtin_convertvector(sums[v * RUN + i], Target);  \
                else                                                                             \
                    for (size_t k = 0; k < p.width; k++) to[k] = sums[k / 4 * RUN + i][k % 4];   \
            }                                                                                    \
        }                                                                                        \
    }
DEFINE_TRANSFORM(float, float_4)
DEFINE_TRANSFORM(double, double_vector)

static PyObject *transform(PyObject *self, PyObject *arguments) {
    PyObject *parts;
    Py_buffer b[3], *origin = b, *matrix = b + 1, *out = b + 2;
    Py_ssize_t width, item;
    if (!PyArg_ParseTuple(arguments, "O!y*y*w*nn", &PyTuple_Type, &parts, origin, matrix, out, &width,
                          &item))
        return NULL;
    Matrix rows;
    size_t padded = (width + 3) / 4 * 4;
    int is_sound = acquire(&rows, parts, 8) && width > 0 && (item == 4 || item == 8) &&
                   (size_t)matrix->len == rows.width * padded * 8 &&
                   (size_t)out->len == rows.rows * width * item &&
                   (!origin->len || (size_t)origin->len == rows.width * 8);
    Transform p = {&rows, origin->len ? origin->buf : NULL, matrix->buf, width, NULL};
    if (is_sound) p.buffer = calloc(RUN * (PADDED(rows.width) + TILE + padded), 8);
    if (p.buffer) {
        Py_BEGIN_ALLOW_THREADS
        if (item == 4) transform_float(p, out->buf);
        else transform_double(p, out->buf);
        Py_END_ALLOW_THREADS
    } else if (is_sound) {
        PyErr_NoMemory();
    }
    free(p.buffer);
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
