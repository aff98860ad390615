/* Sixteen clipped functions of a node's exposure, for each of many assignments. */
#include "loops.h"

#define LANES 16
#define TILE 4  /* rows that are added to the sums at once */
#define RUN 256 /* rows that are summed in float32 before float64 takes over */

typedef struct {
    float constant[LANES], by_share[LANES], by_square[LANES], by_count[LANES], scales[4][LANES];
} Table;

typedef struct {
    Table table;
    const uint8_t *own;
    const float *degree, *share, *count, *weights; /* without counts, they follow from the shares */
    size_t rows, draws, width;
} Ramps;

INLINE void evaluate(const Ramps *p, size_t row, size_t draw, float *restrict values) {
    size_t at = row * p->draws + draw;
    float degree = p->degree[row], s = p->share[at], c = p->count ? p->count[at] : s * degree;
    const Table *t = &p->table;
    const float *scales = t->scales[(p->own[at] != 0) + 2 * (degree > 0)];
#pragma GCC unroll 1
    for (int k = 0; k < LANES; k++) {
        float x = t->constant[k] + s * (t->by_share[k] + s * t->by_square[k]) + c * t->by_count[k];
        x = x > 0 ? x : 0;
        values[k] = (x < 1 ? x : 1) * scales[k];
    }
}

ALSO_FOR("fma") static void means(Ramps p, float *restrict out) {
    for (size_t row = 0; row < p.rows; row++, out += LANES) {
        float sums[LANES] = {0}, values[LANES], share = 1.0f / p.draws;
        for (size_t draw = 0; draw < p.draws; draw++) {
            evaluate(&p, row, draw, values);
#pragma GCC unroll 1
            for (int k = 0; k < LANES; k++) sums[k] += values[k];
        }
        for (int k = 0; k < LANES; k++) out[k] = sums[k] * share;
    }
}

ALSO_FOR("fma") static void crossed(Ramps p, float *restrict sums, double *restrict out) {
    size_t size = p.draws * p.width * LANES;
    for (size_t row = 0; row < p.rows; row += TILE) {
        float values[TILE][LANES] = {{0}}, *to = sums;
        size_t rows[TILE];
        for (size_t i = 0; i < TILE; i++) rows[i] = row + i < p.rows ? row + i : row;
        for (size_t draw = 0; draw < p.draws; draw++) {
            for (size_t i = 0; i < TILE && row + i < p.rows; i++) evaluate(&p, row + i, draw, values[i]);
            for (size_t j = 0; j < p.width; j++, to += LANES) {
                float w[TILE];
                for (size_t i = 0; i < TILE; i++) w[i] = p.weights[rows[i] * p.width + j];
#pragma GCC unroll 1
                for (int k = 0; k < LANES; k++)
                    to[k] += values[0][k] * w[0] + values[1][k] * w[1] + values[2][k] * w[2] +
                             values[3][k] * w[3];
            }
        }
        if ((row + TILE) % RUN == 0 || row + TILE >= p.rows)
            for (size_t k = 0; k < size; k++) out[k] += sums[k], sums[k] = 0;
    }
}

/* With a width of 0 it gives the means, and else the products with so many columns of weights. */
static PyObject *ramps(PyObject *self, PyObject *arguments) {
    Py_buffer b[7], *table = b, *own = b + 1, *degree = b + 2, *share = b + 3, *count = b + 4;
    Py_buffer *weights = b + 5, *out = b + 6;
    Py_ssize_t draws, width;
    if (!PyArg_ParseTuple(arguments, "y*y*y*y*y*y*w*nn", table, own, degree, share, count, weights, out,
                          &draws, &width))
        return NULL;
    Py_ssize_t rows = degree->len / 4, size = draws * width * LANES;
    int is_sound = table->len == sizeof(Table) && draws > 0 && width >= 0 &&
                   own->len == rows * draws && share->len == 4 * own->len &&
                   (!count->len || count->len == share->len) && weights->len == 4 * rows * width &&
                   out->len == (width ? 8 * size : 4 * rows * LANES);
    float *sums = is_sound ? calloc(size + 1, sizeof(float)) : NULL;
    if (sums) {
        Ramps p = {*(Table *)table->buf, own->buf, degree->buf, share->buf,
                   count->len ? count->buf : NULL, weights->buf, rows, draws, width};
        Py_BEGIN_ALLOW_THREADS
        if (width) crossed(p, sums, out->buf);
        else means(p, out->buf);
        Py_END_ALLOW_THREADS
    } else if (is_sound) {
        PyErr_NoMemory();
    }
    free(sums);
    return nird_finish(b, 7, is_sound);
}

PyMethodDef nird_ramp_methods[] = {
    {"ramps", ramps, METH_VARARGS, NULL},
    {NULL, NULL, 0, NULL},
};
