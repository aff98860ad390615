/* The loops whose time goes to cache misses or to narrow rows. They run without the GIL.
 *
 * kernels/__init__.py documents them, and has the same in NumPy and SciPy for an install without
 * a compiler. The two agree to the last bit, so this must be built without fused multiply-adds.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define FETCH(address) __builtin_prefetch(address)
#define INLINE static inline __attribute__((always_inline))
#else
#define FETCH(address) ((void)0)
#define INLINE static __inline
#endif
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__)
#pragma GCC optimize("O3", "fp-contract=off")
#endif
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
#define FOR_EACH_CPU __attribute__((target_clones("avx2", "default")))
#else
#define FOR_EACH_CPU
#endif

#define AHEAD 80 /* entries between a fetch and its use: about the latency of memory */
#define LINE 64  /* bytes */

typedef struct {
    const uint32_t *rows, *columns;
    const void *weights, *x;
    void *out;
    size_t count, out_rows, x_rows;
} Product;

/* A loop of constant width is unrolled into vector instructions. */
#define WIDTH(loop, w) case w: return loop(p, w);
#define FOUR(loop, w) WIDTH(loop, w + 1) WIDTH(loop, w + 2) WIDTH(loop, w + 3) WIDTH(loop, w + 4)
#define BY_WIDTH(loop)                                                                 \
    switch (width) {                                                                   \
        FOUR(loop, 0) FOUR(loop, 4) FOUR(loop, 8) FOUR(loop, 12) FOUR(loop, 16)        \
        FOUR(loop, 20) default: return loop(p, width);                                 \
    }

/* Both return 0 if an index is out of range. */
#define DEFINE_PRODUCT(T)                                                              \
    INLINE void add_row_##T(T *__restrict to, const T *__restrict from, T weight,      \
                            size_t width) {                                            \
        for (size_t k = 0; k < width; k++) to[k] += weight * from[k];                  \
    }                                                                                  \
    INLINE void fetch_row_##T(const T *matrix, size_t row, size_t width) {             \
        uintptr_t first = (uintptr_t)matrix + row * width * sizeof(T);                 \
        size_t last = (width - 1) * sizeof(T);                                         \
        for (size_t at = 0; at < last; at += LINE) FETCH((void *)(first + at));        \
        FETCH((void *)(first + last));                                                 \
    }                                                                                  \
    INLINE int add_##T(Product p, size_t width) {                                      \
        const T *x = p.x, *weights = p.weights;                                        \
        T *out = p.out;                                                                \
        for (size_t i = 0; i < p.count; i++) {                                         \
            size_t row = p.rows[i], column = p.columns[i];                             \
            if (row >= p.out_rows || column >= p.x_rows) return 0;                     \
            if (i + AHEAD < p.count) {                                                 \
                fetch_row_##T(x, p.columns[i + AHEAD], width);                         \
                fetch_row_##T(out, p.rows[i + AHEAD], width);                          \
            }                                                                          \
            add_row_##T(out + row * width, x + column * width,                         \
                        weights ? weights[i] : 1, width);                              \
        }                                                                              \
        return 1;                                                                      \
    }                                                                                  \
    FOR_EACH_CPU static int product_##T(Product p, size_t width) { BY_WIDTH(add_##T) }
DEFINE_PRODUCT(float)
DEFINE_PRODUCT(double)

static PyObject *finish(Py_buffer *buffers, int count, int is_sound) {
    for (int i = 0; i < count; i++) PyBuffer_Release(&buffers[i]);
    if (!is_sound) return PyErr_Format(PyExc_ValueError, "an index or a length is out of range");
    Py_RETURN_NONE;
}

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
    return finish(b, 5, is_sound);
}

typedef struct {
    const char *from;
    const void *factors;
    char *to;
    Py_ssize_t count, from_stride, to_stride;
} Copy;

#define DEFINE_COPY(T)                                                                 \
    INLINE void scale_row_##T(T *__restrict to, const T *__restrict from, T factor,    \
                              size_t width) {                                          \
        for (size_t k = 0; k < width; k++) to[k] = from[k] * factor;                   \
    }                                                                                  \
    INLINE int scale_##T(Copy p, size_t width) {                                       \
        const T *factors = p.factors;                                                  \
        for (Py_ssize_t i = 0; i < p.count; i++)                                       \
            scale_row_##T((T *)(p.to + i * p.to_stride),                               \
                          (const T *)(p.from + i * p.from_stride),                     \
                          factors ? factors[i] : 1, width);                            \
        return 1;                                                                      \
    }                                                                                  \
    FOR_EACH_CPU static int copy_##T(Copy p, size_t width) { BY_WIDTH(scale_##T) }
DEFINE_COPY(float)
DEFINE_COPY(double)

static int has_plain_rows(const Py_buffer *matrix) {
    return matrix->ndim == 2 && (matrix->itemsize == 4 || matrix->itemsize == 8) &&
           (matrix->shape[1] == 1 || matrix->strides[1] == matrix->itemsize);
}

static PyObject *copy_rows(PyObject *self, PyObject *arguments) {
    PyObject *source, *target;
    Py_buffer b[3], *factors = b, *from = b + 1, *to = b + 2;
    if (!PyArg_ParseTuple(arguments, "Oy*O", &source, factors, &target)) return NULL;
    if (PyObject_GetBuffer(source, from, PyBUF_STRIDED_RO)) return finish(b, 1, 0);
    if (PyObject_GetBuffer(target, to, PyBUF_STRIDED)) return finish(b, 2, 0);
    int is_sound = has_plain_rows(from) && has_plain_rows(to) && from->itemsize == to->itemsize &&
                   from->shape[0] == to->shape[0] && from->shape[1] == to->shape[1] &&
                   (factors->len == 0 || factors->len == to->shape[0] * to->itemsize);
    if (is_sound) {
        Copy p = {from->buf,    factors->len ? factors->buf : NULL, to->buf,
                  to->shape[0], from->strides[0],                   to->strides[0]};
        Py_BEGIN_ALLOW_THREADS
        (to->itemsize == 4 ? copy_float : copy_double)(p, to->shape[1]);
        Py_END_ALLOW_THREADS
    }
    return finish(b, 3, is_sound);
}

FOR_EACH_CPU static int unpack_words(const uint32_t *__restrict words, size_t count,
                                     const uint32_t *counts, size_t tiles, uint32_t first,
                                     uint32_t *__restrict rows, uint32_t *__restrict columns) {
    size_t start = 0;
    for (size_t tile = 0; tile < tiles; tile++) {
        size_t stop = start + counts[tile];
        uint32_t high = (first + (uint32_t)tile) << 16;
        if (stop > count) return 0;
        for (size_t i = start; i < stop; i++) {
            rows[i] = words[i] & 0xFFFF;
            columns[i] = high | words[i] >> 16;
        }
        start = stop;
    }
    return start == count;
}

static PyObject *unpack(PyObject *self, PyObject *arguments) {
    Py_buffer b[4], *words = b, *counts = b + 1, *rows = b + 2, *columns = b + 3;
    unsigned int first;
    if (!PyArg_ParseTuple(arguments, "y*y*Iw*w*", words, counts, &first, rows, columns)) return NULL;
    int is_sound = rows->len == words->len && columns->len == words->len;
    if (is_sound) {
        Py_BEGIN_ALLOW_THREADS
        is_sound = unpack_words(words->buf, words->len / 4, counts->buf, counts->len / 4, first,
                                rows->buf, columns->buf);
        Py_END_ALLOW_THREADS
    }
    return finish(b, 4, is_sound);
}

typedef struct {
    const uint64_t *keys;
    const uint32_t *starts;
    size_t count, slots;
    unsigned int shift;
} Directory;

INLINE const uint32_t *slot_of(Directory d, uint64_t key) {
    uint64_t slot = (key - d.keys[0]) >> d.shift;
    return d.starts + (slot < d.slots ? slot : d.slots - 1);
}

static int find_keys(Directory d, const uint64_t *wanted, size_t count, int64_t *out) {
    for (size_t i = 0; i < count; i++) {
        if (i + 2 * AHEAD < count) {
            FETCH(slot_of(d, wanted[i + 2 * AHEAD]));
            const uint32_t *soon = slot_of(d, wanted[i + AHEAD]);
            FETCH(d.keys + soon[0]);
            FETCH(d.keys + soon[0] + 3);
        }
        const uint32_t *slot = slot_of(d, wanted[i]);
        size_t low = slot[0], high = slot[1];
        if (low > high || high > d.count) return 0;
        if (high - low <= 4 && low + 4 <= d.count) { /* the usual case, without a branch */
            const uint64_t *k = d.keys + low;
            low += (k[0] < wanted[i]) + (k[1] < wanted[i]) + (k[2] < wanted[i]);
        } else {
            while (low < high) {
                size_t middle = (low + high) / 2;
                if (d.keys[middle] < wanted[i]) low = middle + 1;
                else high = middle;
            }
        }
        out[i] = low < d.count && d.keys[low] == wanted[i] ? (int64_t)low : -1;
    }
    return 1;
}

static PyObject *find(PyObject *self, PyObject *arguments) {
    Py_buffer b[4], *keys = b, *starts = b + 1, *wanted = b + 2, *out = b + 3;
    unsigned int shift;
    if (!PyArg_ParseTuple(arguments, "y*y*Iy*w*", keys, starts, &shift, wanted, out)) return NULL;
    int is_sound = keys->len >= 8 && starts->len >= 8 && shift < 64 && out->len == wanted->len;
    if (is_sound) {
        Directory d = {keys->buf, starts->buf, keys->len / 8, starts->len / 4 - 1, shift};
        Py_BEGIN_ALLOW_THREADS
        is_sound = find_keys(d, wanted->buf, wanted->len / 8, out->buf);
        Py_END_ALLOW_THREADS
    }
    return finish(b, 4, is_sound);
}

#define FEW 24          /* keys, which are left to the insertion sort */
#define CACHED (1 << 16) /* keys that fit the cache, and may be cut into more buckets at once */
#define MOST_BITS 13

static void insert_each(const uint64_t *from, uint64_t *to, size_t count) {
    uint64_t highest = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t key = from[i], lower = key < highest ? key : highest;
        highest = key < highest ? highest : key; /* the first step, without a branch */
        to[i] = highest;
        if (!i) continue;
        size_t at = i - 1;
        for (; at && to[at - 1] > lower; at--) to[at] = to[at - 1];
        to[at] = lower;
    }
}

/* A radix sort from the highest bit in which the keys differ. `out` is `keys` or `spare`. */
static void sort_into(uint64_t *keys, uint64_t *spare, uint64_t *out, size_t count) {
    uint64_t low = UINT64_MAX, high = 0;
    for (size_t i = 0; i < count; i++) {
        low = keys[i] < low ? keys[i] : low;
        high = keys[i] > high ? keys[i] : high;
    }
    if (count <= FEW || low == high) {
        insert_each(keys, out, count);
        return;
    }
    unsigned int bits = 1, shift = 0;
    while (bits < (count > CACHED ? MOST_BITS - 3 : MOST_BITS) && (size_t)1 << bits < count) bits++;
    while ((high - low) >> shift >> bits) shift++;
    uint32_t ends[1 << MOST_BITS], total = 0, largest = 0;
    size_t buckets = (size_t)((high - low) >> shift) + 1;
    memset(ends, 0, buckets * sizeof *ends);
    for (size_t i = 0; i < count; i++) ends[(keys[i] - low) >> shift]++;
    for (size_t b = 0; b < buckets; b++) {
        uint32_t size = ends[b];
        largest = size > largest ? size : largest;
        ends[b] = total;
        total += size;
    }
    for (size_t i = 0; i < count; i++) {
        uint32_t at = ends[(keys[i] - low) >> shift]++;
        if (count > CACHED) FETCH(spare + at + 2 * LINE / sizeof *spare);
        spare[at] = keys[i];
    }
    size_t done = 0; /* small buckets in a row are sorted together */
    for (size_t b = 0, start = 0; largest > FEW && b < buckets; start = ends[b++]) {
        if (ends[b] - start <= FEW) continue;
        insert_each(spare + done, out + done, start - done);
        sort_into(spare + start, keys + start, out + start, ends[b] - start);
        done = ends[b];
    }
    insert_each(spare + done, out + done, count - done);
}

static PyObject *sort(PyObject *self, PyObject *arguments) {
    Py_buffer b[2], *keys = b, *spare = b + 1;
    if (!PyArg_ParseTuple(arguments, "w*w*", keys, spare)) return NULL;
    int is_sound = keys->len == spare->len && (uint64_t)keys->len / 8 <= UINT32_MAX;
    if (is_sound) {
        Py_BEGIN_ALLOW_THREADS
        sort_into(keys->buf, spare->buf, keys->buf, keys->len / 8);
        Py_END_ALLOW_THREADS
    }
    return finish(b, 2, is_sound);
}

static PyMethodDef methods[] = {
    {"add_product", add_product, METH_VARARGS, NULL},
    {"copy_rows", copy_rows, METH_VARARGS, NULL},
    {"unpack", unpack, METH_VARARGS, NULL},
    {"find", find, METH_VARARGS, NULL},
    {"sort", sort, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
static PyModuleDef module = {PyModuleDef_HEAD_INIT, "_compiled", NULL, 0, methods};

PyMODINIT_FUNC PyInit__compiled(void) { return PyModuleDef_Init(&module); }
