/* The loops of dense.c, for numbers of type T in vectors of LANES. It is included once for each. */

typedef T NAME(Vector) VECTOR(T, LANES);
#define Vector NAME(Vector)
#define AT(pointer) (*(Vector *)(pointer))
#define DOWN (LANES * sizeof(T) == 64 ? 4 : 3) /* a tile's right columns, as the registers allow */

#if CAN_SHUFFLE
typedef float NAME(Floats) VECTOR(float, LANES);
#define Floats NAME(Floats)
#if LANES == 4
#define FOURS(f) f(0)
#define JOINED(f) f(0)
#elif LANES == 8
#define FOURS(f) f(0), f(4)
#define JOINED(f) JOIN_8(f(0), f(4))
#else
#define FOURS(f) f(0), f(4), f(8), f(12)
#define JOINED(f) JOIN_16(JOIN_8(f(0), f(4)), JOIN_8(f(8), f(12)))
#endif
#define LOW(q) q, LANES + q, q + 1, LANES + q + 1
#define HIGH(q) q + 2, LANES + q + 2, q + 3, LANES + q + 3
#define FIRST(q) q, q + 1, LANES + q, LANES + q + 1
#define SECOND(q) q + 2, q + 3, LANES + q + 2, LANES + q + 3

/* Transposes each block of four vectors by four lanes. */
INLINE void NAME(turn)(Floats v[4]) {
    Floats a = SHUFFLE(v[0], v[1], FOURS(LOW)), b = SHUFFLE(v[0], v[1], FOURS(HIGH));
    Floats c = SHUFFLE(v[2], v[3], FOURS(LOW)), d = SHUFFLE(v[2], v[3], FOURS(HIGH));
    v[0] = SHUFFLE(a, c, FOURS(FIRST)), v[1] = SHUFFLE(a, c, FOURS(SECOND));
    v[2] = SHUFFLE(b, d, FOURS(FIRST)), v[3] = SHUFFLE(b, d, FOURS(SECOND));
}

/* Four floats of each row at a time. Those beyond its width land in columns that the next part
 * overwrites, or whose products are never used. */
INLINE void NAME(gather_fours)(T *to, const char *first, size_t stride, size_t width,
                               const int64_t *order, size_t count) {
    for (size_t i = 0; i < count; i += LANES)
        for (size_t k = 0; k < width; k += 4) {
            Floats v[4];
#define FOUR(q) *(const Four *)(first + (order ? (size_t)order[i + q + r] : i + q + r) * stride + 4 * k)
            for (int r = 0; r < 4; r++) v[r] = JOINED(FOUR);
            NAME(turn)(v);
            for (int c = 0; c < 4; c++) AT(to + (k + c) * PITCH + i) = CONVERT(v[c], Vector);
        }
}

/* The reverse. The last columns go first, so that their excess is overwritten. */
INLINE void NAME(scatter_fours)(float *to, size_t width, const T *columns, size_t count) {
    for (size_t k = ROUND_UP(width, 4); k;) {
        k -= 4;
        for (size_t i = 0; i < count; i += LANES) {
            Floats v[4];
            for (int c = 0; c < 4; c++) v[c] = CONVERT(AT(columns + (k + c) * PITCH + i), Floats);
            NAME(turn)(v);
            for (int row = 0; row < LANES; row++)
                *(Four *)(to + (i + row) * width + k) = ((Four *)&v[row % 4])[row / 4];
        }
    }
}
#undef Floats
#undef FOURS
#undef JOINED
#endif

#define GATHER_REST(S)                                                                          \
    if (!order && stride == sizeof(S) && width == 1)                                            \
        for (size_t i = 0; i < count; i++) to[i] = ((const S *)first)[i];                       \
    else                                                                                        \
        for (size_t k = 0; k < width; k++)                                                      \
            for (size_t i = done; i < count; i++)                                               \
                to[k * PITCH + i] = ((const S *)(first + (order ? (size_t)order[i] : i) * stride))[k];

/* Lays a run of rows out in columns, less any origin, and fills them to whole vectors with zeros. */
TARGET static void NAME(gather)(T *columns, const Matrix *m, const int64_t *order, size_t start,
                                size_t count, const double *origin) {
    size_t highest = order ? 0 : start + count - 1;
    for (size_t i = 0; order && i < count; i++)
        highest = (size_t)order[start + i] > highest ? (size_t)order[start + i] : highest;
    order = order ? order + start : NULL;
    T *to = columns;
    for (const Py_buffer *part = m->parts; part < m->parts + m->count; part++) {
        size_t width = part->shape[1], stride = part->strides[0], done = 0;
        const char *first = (const char *)part->buf + (order ? 0 : start * stride);
#if CAN_SHUFFLE
        int has_room = (m->rows - 1 - highest) * stride >= 4 * (ROUND_UP(width, 4) - width);
        if (part->itemsize == 4 && width > 1 && has_room) {
            done = count / LANES * LANES;
            if (order) NAME(gather_fours)(to, first, stride, width, order, done);
            else NAME(gather_fours)(to, first, stride, width, NULL, done);
        }
#endif
        if (part->itemsize == 4) { GATHER_REST(float) } else { GATHER_REST(double) }
        to += width * PITCH;
    }
    for (size_t k = 0; k < m->width; k++) {
        T *column = columns + k * PITCH, by = origin ? origin[k] : 0;
        for (size_t i = 0; origin && i < count; i++) column[i] -= by;
        for (size_t i = count; i % LANES; i++) column[i] = 0;
    }
}

/* Adds the products of ACROSS left columns and DOWN right ones to their sums, lane by lane. */
INLINE void NAME(add_tile)(Vector *sums, const T *left, const T *right, size_t count) {
    Vector s[ACROSS * DOWN];
    for (size_t k = 0; k < ACROSS * DOWN; k++) s[k] = sums[k];
    for (size_t i = 0; i < count; i += LANES) {
        Vector b[DOWN];
        for (size_t c = 0; c < DOWN; c++) b[c] = AT(right + c * PITCH + i);
        for (size_t r = 0; r < ACROSS; r++)
            for (size_t c = 0; c < DOWN; c++) s[r * DOWN + c] += AT(left + r * PITCH + i) * b[c];
    }
    for (size_t k = 0; k < ACROSS * DOWN; k++) sums[k] = s[k];
}

/* The sum of the lanes, which start again from zero. */
INLINE double NAME(emptied)(Vector *sums) {
    typedef double Half VECTOR(double, LANES / 2);
    typedef T Part VECTOR(T, LANES / 2);
    Half halves = CONVERT(((Part *)sums)[0], Half) + CONVERT(((Part *)sums)[1], Half);
    double total = 0;
    for (int k = 0; k < LANES / 4; k++) total += halves[k] + halves[k + LANES / 4];
    *sums = (Vector){0};
    return total;
}

/* Replaces the gathered columns with the products of some pairs of them. */
INLINE void NAME(multiply_pairs)(const Cross *p, T *to, const T *columns, size_t count) {
    for (size_t k = 0; k < p->columns; k++, to += PITCH) {
        const T *a = columns + p->pairs[2 * k] * PITCH, *b = columns + p->pairs[2 * k + 1] * PITCH;
        Vector squares = {0};
        for (size_t i = 0; i < count; i += LANES) {
            Vector product = AT(to + i) = AT(a + i) * AT(b + i);
            squares += product * product;
        }
        p->squares[k] += NAME(emptied)(&squares);
    }
}

TARGET static void NAME(cross)(const Cross *p, size_t start, size_t stop, double *out) {
    size_t a = p->across, b = p->columns > a ? p->columns - a : a, is_symmetric = p->columns == a;
    T *left = p->buffer, *right = is_symmetric ? left : left + a * PITCH;
    T *gathered = p->pairs ? left + (p->columns + SPARE) * PITCH : left;
    size_t tiles = 0;
    for (size_t i = 0; i < a; i += ACROSS) tiles += ROUND_UP(is_symmetric ? b - i : b, DOWN) / DOWN;
    size_t share = ROUND_UP(RUN, tiles) / tiles; /* of the next run, fetched along with each tile */
    for (size_t runs = 1; start < stop; start += RUN, runs++) {
        size_t count = stop - start < RUN ? stop - start : RUN;
        NAME(gather)(gathered, p->matrix, p->order, start, count, p->origin);
        if (p->pairs) NAME(multiply_pairs)(p, left, gathered, count);
        int is_due = runs * RUN % (TERMS * LANES) == 0 || start + count == stop;
        Vector *sums = p->sums;
        size_t next = start + count;
        for (size_t i = 0; i < a; i += ACROSS)
            for (size_t j = is_symmetric ? i : 0; j < b; j += DOWN, sums += ACROSS * DOWN) {
                fetch_rows(p->matrix, p->order, next, next + share < stop ? next + share : stop);
                next += share;
                NAME(add_tile)(sums, left + i * PITCH, right + j * PITCH, count);
                for (size_t r = 0; is_due && r < ACROSS && i + r < a; r++)
                    for (size_t c = 0; c < DOWN && j + c < b; c++)
                        out[(i + r) * b + j + c] += NAME(emptied)(sums + r * DOWN + c);
            }
    }
    for (size_t i = 0; is_symmetric && i < a; i++)
        for (size_t j = 0; j < i; j++) out[i * b + j] = out[j * b + i];
}

#if IS_DOUBLE
#define SCATTER_REST(S)                                                                         \
    if (width == 1)                                                                             \
        for (size_t i = 0; i < count; i++) ((S *)out)[start + i] = made[i];                     \
    else                                                                                        \
        for (size_t i = done; i < count; i++)                                                   \
            for (size_t k = 0; k < width; k++) ((S *)out)[(start + i) * width + k] = made[k * PITCH + i];

TARGET static void NAME(transform)(const Transform *p, void *out) {
    size_t rows = p->rows->rows, depth = p->rows->width, width = p->width, padded = ROUND_UP(width, 4);
    T *columns = p->buffer, *made = columns + (depth + SPARE) * PITCH;
    for (size_t start = 0; start < rows; start += RUN) {
        size_t count = rows - start < RUN ? rows - start : RUN, done = 0;
        NAME(gather)(columns, p->rows, NULL, start, count, p->origin);
        for (size_t j = 0; j < width; j += 4)
            for (size_t i = 0; i < count; i += 2 * LANES) {
                Vector s[8] = {{0}};
                for (size_t k = 0; k < depth; k++)
                    for (int c = 0; c < 8; c++)
                        s[c] += AT(columns + k * PITCH + i + c / 4 * LANES) * p->matrix[k * padded + j + c % 4];
                for (int c = 0; c < 8; c++) AT(made + (j + c % 4) * PITCH + i + c / 4 * LANES) = s[c];
            }
#if CAN_SHUFFLE
        if (p->item == 4 && width > 1) {
            done = (count - (start + count == rows)) / LANES * LANES;
            NAME(scatter_fours)((float *)out + start * width, width, made, done);
        }
#endif
        if (p->item == 4) { SCATTER_REST(float) } else { SCATTER_REST(double) }
    }
}
#endif

#undef T
#undef LANES
#undef NAME
#undef IS_DOUBLE
