/* The loops whose time goes to cache misses or to narrow rows. They run without the GIL.
 *
 * The Python modules beside them document them, and have the same in NumPy and SciPy for an install
 * without a compiler.
 */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

#if defined(__GNUC__)
#define FETCH(address) __builtin_prefetch(address)
/* Into the second cache, which can wait for more lines and more page walks at once. */
#define FETCH_FAR(address) __builtin_prefetch(address, 0, 2)
#define INLINE static inline __attribute__((always_inline))
#else
#define FETCH(address) ((void)0)
#define FETCH_FAR(address) ((void)0)
#define INLINE static __inline
#endif
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC optimize("O3")
#endif
#if defined(__GNUC__) && !defined(__clang__) && defined(__x86_64__) && defined(__GLIBC__)
#define HAS_CLONES 1
#define ALSO_FOR(instructions) __attribute__((target_clones(instructions, "default")))
#else
#define ALSO_FOR(instructions)
#endif

/* Calls `loop(p, width)`. A loop of constant width is unrolled. */
#define ONE_WIDTH(loop, w) case w: return loop(p, w);
#define FOUR_WIDTHS(loop, w) \
    ONE_WIDTH(loop, w + 1) ONE_WIDTH(loop, w + 2) ONE_WIDTH(loop, w + 3) ONE_WIDTH(loop, w + 4)
#define BY_WIDTH(loop)                                                                 \
    switch (width) {                                                                   \
        FOUR_WIDTHS(loop, 0) FOUR_WIDTHS(loop, 4) FOUR_WIDTHS(loop, 8)                 \
        FOUR_WIDTHS(loop, 12) FOUR_WIDTHS(loop, 16) FOUR_WIDTHS(loop, 20)              \
        default: return loop(p, width);                                                \
    }

#define AHEAD 80 /* entries between a fetch and its use: about the latency of memory */
#define LINE 64  /* bytes */

/* Releases the buffers, and returns None or raises. */
PyObject *nird_finish(Py_buffer *buffers, int count, int is_sound);

/* Whether this is a matrix of floats or doubles, each row of which is in one piece. */
int nird_has_plain_rows(const Py_buffer *matrix);

extern PyMethodDef nird_row_methods[], nird_key_methods[], nird_dense_methods[];
extern PyMethodDef nird_ramp_methods[], nird_move_methods[], nird_hat_methods[];
