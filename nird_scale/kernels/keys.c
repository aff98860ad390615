/* Loops over the integers that stand for nodes and edges. */
#include "loops.h"

static PyObject *mix(PyObject *self, PyObject *arguments) {
    Py_buffer b[2], *values = b, *out = b + 1;
    if (!PyArg_ParseTuple(arguments, "y*w*", values, out)) return NULL;
    int is_sound = values->len == out->len;
    if (is_sound) {
        const uint64_t *from = values->buf;
        uint64_t *to = out->buf;
        Py_BEGIN_ALLOW_THREADS
        for (size_t i = 0, count = out->len / 8; i < count; i++) {
            uint64_t x = from[i] + 0x9E3779B97F4A7C15u;
            x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9u;
            x = (x ^ x >> 27) * 0x94D049BB133111EBu;
            to[i] = x ^ x >> 31;
        }
        Py_END_ALLOW_THREADS
    }
    return nird_finish(b, 2, is_sound);
}

static PyObject *pack(PyObject *self, PyObject *arguments) {
    Py_buffer b[3], *rows = b, *columns = b + 1, *out = b + 2;
    unsigned long long blocks;
    Py_ssize_t width;
    if (!PyArg_ParseTuple(arguments, "y*y*Kw*n", rows, columns, &blocks, out, &width)) return NULL;
    int is_sound = width > 0 && 2 * width * rows->len == out->len && columns->len == rows->len;
    if (is_sound) {
        const uint32_t *row = rows->buf, *column = columns->buf;
        uint64_t *to = out->buf, stride = blocks << 32;
        Py_BEGIN_ALLOW_THREADS
        for (size_t i = 0, count = rows->len / 4; i < count; i++)
            to[i * width] = (row[i] >> 16) * stride + ((uint64_t)column[i] << 16) + (row[i] & 0xFFFF);
        Py_END_ALLOW_THREADS
    }
    return nird_finish(b, 3, is_sound);
}

/* Leaves the highest row and column in `highest`. */
ALSO_FOR("avx2") static int unpack_words(const uint32_t *__restrict words, size_t count,
                                         const uint32_t *counts, size_t tiles, uint32_t first,
                                         uint32_t *__restrict rows, uint32_t *__restrict columns,
                                         uint32_t highest[2]) {
    size_t start = 0;
    uint32_t top_row = 0, top_column = 0;
    for (size_t tile = 0; tile < tiles; tile++) {
        size_t stop = start + counts[tile];
        uint32_t high = (first + (uint32_t)tile) << 16;
        if (stop > count) return 0;
        for (size_t i = start; i < stop; i++) {
            uint32_t row = rows[i] = words[i] & 0xFFFF, column = columns[i] = high | words[i] >> 16;
            top_row = row > top_row ? row : top_row;
            top_column = column > top_column ? column : top_column;
        }
        start = stop;
    }
    highest[0] = top_row, highest[1] = top_column;
    return start == count;
}

static PyObject *unpack(PyObject *self, PyObject *arguments) {
    Py_buffer b[5], *words = b, *counts = b + 1, *rows = b + 2, *columns = b + 3, *highest = b + 4;
    unsigned int first;
    if (!PyArg_ParseTuple(arguments, "y*y*Iw*w*w*", words, counts, &first, rows, columns, highest))
        return NULL;
    int is_sound = rows->len == words->len && columns->len == words->len && highest->len == 8;
    if (is_sound) {
        Py_BEGIN_ALLOW_THREADS
        is_sound = unpack_words(words->buf, words->len / 4, counts->buf, counts->len / 4, first,
                                rows->buf, columns->buf, highest->buf);
        Py_END_ALLOW_THREADS
    }
    return nird_finish(b, 5, is_sound);
}

#define LINE_KEYS 7

typedef struct {
    uint64_t keys[LINE_KEYS], position;
} Line;

typedef struct {
    const Line *lines;
    size_t last;
    uint64_t first, scale;
    unsigned int shift;
} Directory;

INLINE size_t home_of(Directory d, uint64_t key) {
    uint64_t home = ((key - d.first) >> d.shift) * d.scale >> 32;
    return home < d.last ? home : d.last;
}

/* The first line after `home` that reaches the key, or else the last. It is nearly always the next. */
static size_t line_after(Directory d, size_t home, uint64_t key) {
    size_t low = home, high = d.last;
    while (low + 1 < high) {
        size_t far = 2 * low + 1 - home, middle = (low + high) / 2, probe = far < middle ? far : middle;
        if (d.lines[probe].keys[LINE_KEYS - 1] < key) low = probe;
        else high = probe;
    }
    return high;
}

static void find_keys(Directory d, const uint64_t *wanted, size_t count, int32_t *out) {
    for (size_t i = 0; i < count; i++) {
        if (i + AHEAD < count) FETCH_FAR(d.lines + home_of(d, wanted[i + AHEAD]));
        uint64_t key = wanted[i];
        size_t home = home_of(d, key);
        const Line *line = d.lines + home;
        if (line->keys[LINE_KEYS - 1] < key) line = d.lines + line_after(d, home, key);
        size_t at = 3 * (size_t)(line->keys[2] < key);
        at += 2 * (line->keys[at + 1] < key);
        at += line->keys[at] < key;
        out[i] = line->keys[at] == key ? (int32_t)(line->position + at) : -1;
    }
}

static PyObject *find(PyObject *self, PyObject *arguments) {
    Py_buffer b[3], *lines = b, *wanted = b + 1, *out = b + 2;
    unsigned int shift;
    unsigned long long scale;
    if (!PyArg_ParseTuple(arguments, "y*IKy*w*", lines, &shift, &scale, wanted, out)) return NULL;
    size_t count = lines->len / sizeof(Line);
    int is_sound = count && shift < 64 && 2 * out->len == wanted->len;
    if (is_sound) {
        const Line *first = lines->buf;
        Directory d = {first, count - 1, first->keys[0], scale, shift};
        Py_BEGIN_ALLOW_THREADS
        find_keys(d, wanted->buf, wanted->len / 8, out->buf);
        Py_END_ALLOW_THREADS
    }
    return nird_finish(b, 3, is_sound);
}

INLINE int partition_records(const uint64_t *records, size_t count, size_t width, unsigned int shift,
                             uint64_t *starts, size_t buckets, uint64_t *out) {
    for (size_t i = 0; i < count; i++) {
        size_t bucket = records[i * width] >> shift;
        if (bucket >= buckets) return 0;
        starts[bucket + 1]++;
    }
    for (size_t b = 1, total = 0; b <= buckets; b++) { /* each start, one place too far on */
        size_t size = starts[b];
        starts[b] = total;
        total += size;
    }
    for (size_t i = 0; i < count; i++) {
        uint64_t *to = out + starts[(records[i * width] >> shift) + 1]++ * width;
        FETCH(to + 2 * LINE / sizeof *to);
        for (size_t k = 0; k < width; k++) to[k] = records[i * width + k];
    }
    return 1;
}

static PyObject *partition(PyObject *self, PyObject *arguments) {
    Py_buffer b[3], *records = b, *starts = b + 1, *out = b + 2;
    unsigned int width, shift;
    if (!PyArg_ParseTuple(arguments, "y*IIw*w*", records, &width, &shift, starts, out)) return NULL;
    int is_sound = width > 0 && shift < 64 && starts->len >= 8 && out->len == records->len;
    if (is_sound) {
        size_t count = records->len / 8 / width, buckets = starts->len / 8 - 1;
        Py_BEGIN_ALLOW_THREADS
        memset(starts->buf, 0, starts->len);
        is_sound = width == 1
            ? partition_records(records->buf, count, 1, shift, starts->buf, buckets, out->buf)
            : partition_records(records->buf, count, width, shift, starts->buf, buckets, out->buf);
        Py_END_ALLOW_THREADS
    }
    return nird_finish(b, 3, is_sound);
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
    while (bits < (count > CACHED ? MOST_BITS - 2 : MOST_BITS) && (size_t)1 << bits < count) bits++;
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
        size_t size = ends[b] - start; /* the end of `keys` is free, and stays in cache */
        uint64_t *room = keys + (ends[b] + size <= count ? count - size : start);
        sort_into(spare + start, room, out + start, size);
        done = ends[b];
    }
    insert_each(spare + done, out + done, count - done);
}

static size_t drop_repeats(uint64_t *keys, size_t count) {
    size_t kept = count > 0;
    for (uint64_t i = 1, before = count ? keys[0] : 0; i < count; i++) {
        uint64_t key = keys[kept] = keys[i];
        kept += key != before;
        before = key;
    }
    return kept;
}

static PyObject *sort_distinct(PyObject *self, PyObject *arguments) {
    Py_buffer b[2], *keys = b, *spare = b + 1;
    if (!PyArg_ParseTuple(arguments, "w*w*", keys, spare)) return NULL;
    int is_sound = keys->len == spare->len && (uint64_t)keys->len / 8 <= UINT32_MAX;
    size_t kept = 0;
    if (is_sound) {
        Py_BEGIN_ALLOW_THREADS
        sort_into(keys->buf, spare->buf, keys->buf, keys->len / 8);
        kept = drop_repeats(keys->buf, keys->len / 8);
        Py_END_ALLOW_THREADS
    }
    PyObject *none = nird_finish(b, 2, is_sound);
    Py_XDECREF(none);
    return none ? PyLong_FromSize_t(kept) : NULL;
}

PyMethodDef nird_key_methods[] = {
    {"mix", mix, METH_VARARGS, NULL},
    {"pack", pack, METH_VARARGS, NULL},
    {"partition", partition, METH_VARARGS, NULL},
    {"unpack", unpack, METH_VARARGS, NULL},
    {"find", find, METH_VARARGS, NULL},
    {"sort_distinct", sort_distinct, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
