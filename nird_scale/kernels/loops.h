/* The loops whose time goes to cache misses or to narrow rows. They run without the GIL.
 *
 * The Python modules beside them document them, and have the same in NumPy and SciPy for an install
 * without a compiler. The two agree to the last bit, so there must be no fused multiply-adds.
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

/* Releases the buffers, and returns None or raises. */
PyObject *nird_finish(Py_buffer *buffers, int count, int is_sound);

extern PyMethodDef nird_row_methods[], nird_key_methods[];
