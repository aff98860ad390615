/* The loops of a graph's partition: moving nodes between clusters, and merging rows. */
#include "loops.h"

/* Without fused multiply-adds, these give the same bits as Python. */
#if defined(__clang__)
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__)
#pragma GCC optimize("fp-contract=off")
#endif

#define SPARES 4 /* clusters that are looked at for each node, in search of the smallest */
#define NEAR 16  /* entries between the fetch of a cluster's sums and their use */
#define GOLDEN 0x9E3779B97F4A7C15u

typedef struct {
    const int32_t *ends, *columns;
    const float *weights;
    size_t rows, entries;
} Rows;

static int rows_of(Rows *r, const Py_buffer *b) {
    *r = (Rows){b[0].buf, b[1].buf, b[2].buf, b[0].len / 4 - 1, b[1].len / 4};
    int is_sound = b[0].len >= 4 && b[2].len == b[1].len && r->ends[0] >= 0;
    for (size_t i = 0; is_sound && i < r->rows; i++) is_sound = r->ends[i] <= r->ends[i + 1];
    return is_sound && (size_t)r->ends[r->rows] <= r->entries;
}

/* Adds up the weights of some entries by label, and lists the labels that they meet. */
typedef struct {
    const int32_t *labels, *parts;
    double *sums;
    int32_t *met;
    size_t nodes, clusters, count;
} Tally;

INLINE int tally(Tally *t, Rows r, size_t row, int32_t part) {
    for (size_t at = r.ends[row]; at < (size_t)r.ends[row + 1]; at++) {
        size_t node = (uint32_t)r.columns[at];
        if (node >= t->nodes) return 0;
        if (at + AHEAD < r.entries && t->labels) {
            size_t far = (uint32_t)r.columns[at + AHEAD], near = (uint32_t)r.columns[at + NEAR];
            FETCH(t->labels + far);
            if (t->parts) FETCH(t->parts + far);
            if (near < t->nodes) FETCH(t->sums + t->labels[near]);
        }
        int32_t label = t->labels ? t->labels[node] : (int32_t)node;
        if (label < 0 || !(r.weights[at] > 0) || (t->parts && t->parts[node] != part)) continue;
        if ((size_t)label >= t->clusters) return 0;
        t->met[t->count] = label;
        t->count += t->sums[label] == 0;
        t->sums[label] += r.weights[at];
    }
    return 1;
}

/* From 0 to 1. */
INLINE double chance(uint64_t salt, uint64_t node, uint64_t label) {
    uint64_t x = (salt + node * GOLDEN + label) * 0xBF58476D1CE4E5B9u;
    return (double)(((x ^ x >> 32) * 0x94D049BB133111EBu) >> 40) / (1 << 24);
}

static PyObject *move_nodes(PyObject *self, PyObject *arguments) {
    Py_buffer b[9];
    Py_ssize_t first, cap;
    double price, noise, gained = 0;
    unsigned long long salt;
    int is_growing;
    if (!PyArg_ParseTuple(arguments, "y*y*y*w*y*w*y*w*w*nnddKp", b, b + 1, b + 2, b + 3, b + 4, b + 5,
                          b + 6, b + 7, b + 8, &first, &cap, &price, &noise, &salt, &is_growing))
        return NULL;
    Rows r;
    int32_t *labels = b[3].buf, *loads = b[5].buf;
    const int32_t *sizes = b[4].buf;
    Tally t = {labels, b[6].len ? b[6].buf : NULL, b[7].buf, b[8].buf, b[3].len / 4, b[5].len / 4, 0};
    int is_sound = rows_of(&r, b) && first >= 0 && first + r.rows <= t.nodes && t.clusters &&
                   b[4].len == b[3].len && (!t.parts || b[6].len == b[3].len) &&
                   (size_t)b[7].len >= 8 * t.clusters && (size_t)b[8].len >= 4 * (t.clusters + 1);
    Py_ssize_t moved = 0;
    size_t spare = 0;
    Py_BEGIN_ALLOW_THREADS
    for (size_t row = 0; is_sound && row < r.rows; row++) {
        size_t node = first + row;
        int32_t own = labels[node], size = sizes[node], best = own;
        t.count = 0;
        is_sound = own < (int32_t)t.clusters;
        if (!is_sound || !size || (own >= 0 && loads[own] == size) != is_growing) continue;
        is_sound = tally(&t, r, row, t.parts ? t.parts[node] : 0);
        if (!is_growing) {
            for (size_t k = 0; k < SPARES; k++) {
                size_t other = (node * SPARES + k) % t.clusters;
                if (loads[other] < loads[spare]) spare = other;
            }
            t.met[t.count] = spare;
            t.count += t.sums[spare] == 0;
        }
        double cost = price * size, most = -1e300, before = own < 0 ? 0 : t.sums[own];
        if (own >= 0) {
            loads[own] -= size;
            if (loads[own] + size <= cap || !loads[own])
                most = before * (1 + noise * chance(salt, node, own)) - cost * loads[own];
        }
        for (size_t k = 0; k < t.count; k++) {
            int32_t label = t.met[k];
            if (label == own || t.sums[label] * (1 + noise) < most) continue;
            if (loads[label] + size > cap && !(own < 0 && (size_t)label == spare)) continue;
            double gain = t.sums[label] * (1 + noise * chance(salt, node, label)) - cost * loads[label];
            if (gain > most || (gain == most && best != own && label < best)) most = gain, best = label;
        }
        loads[best] += size;
        labels[node] = best;
        moved += best != own;
        gained += t.sums[best] - before;
        for (size_t k = 0; k < t.count; k++) t.sums[t.met[k]] = 0;
    }
    Py_END_ALLOW_THREADS
    PyObject *none = nird_finish(b, 9, is_sound);
    Py_XDECREF(none);
    return none ? Py_BuildValue("nd", moved, gained) : NULL;
}

static PyObject *merge_rows(PyObject *self, PyObject *arguments) {
    Py_buffer b[11];
    if (!PyArg_ParseTuple(arguments, "y*y*y*y*y*y*w*w*w*w*w*", b, b + 1, b + 2, b + 3, b + 4, b + 5, b + 6,
                          b + 7, b + 8, b + 9, b + 10))
        return NULL;
    Rows r;
    const int32_t *order = b[3].buf, *owners = b[4].buf;
    int32_t *ends = b[8].buf, *columns = b[9].buf;
    float *weights = b[10].buf;
    size_t clusters = b[6].len / 8, written = 0;
    Tally t = {b[5].len ? b[5].buf : NULL, NULL, b[6].buf, b[7].buf, b[5].len ? (size_t)b[5].len / 4 : clusters,
               clusters, 0};
    int is_sound = rows_of(&r, b) && (size_t)b[3].len == 4 * r.rows && b[4].len == b[3].len &&
                   (size_t)b[7].len >= 4 * (clusters + 1) && b[8].len == b[0].len && b[9].len == b[10].len;
    Py_BEGIN_ALLOW_THREADS
    for (size_t i = 0; is_sound && i < r.rows; i++) {
        is_sound = (uint32_t)order[i] < r.rows && tally(&t, r, order[i], 0);
        if (i + 1 < r.rows && owners[i + 1] == owners[i] && is_sound) continue;
        is_sound = is_sound && 4 * (written + t.count) <= (size_t)b[9].len;
        for (size_t k = 0; k < t.count; k++) {
            if (is_sound && t.met[k] != owners[i])
                columns[written] = t.met[k], weights[written++] = t.sums[t.met[k]];
            t.sums[t.met[k]] = 0;
        }
        t.count = 0;
        *++ends = written;
    }
    Py_END_ALLOW_THREADS
    return nird_finish(b, 11, is_sound);
}

PyMethodDef nird_move_methods[] = {
    {"move_nodes", move_nodes, METH_VARARGS, NULL},
    {"merge_rows", merge_rows, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
