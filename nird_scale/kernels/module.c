#include "loops.h"

PyObject *nird_finish(Py_buffer *buffers, int count, int is_sound) {
    for (int i = 0; i < count; i++) PyBuffer_Release(&buffers[i]);
    if (PyErr_Occurred()) return NULL;
    if (!is_sound) return PyErr_Format(PyExc_ValueError, "an index or a length is out of range");
    Py_RETURN_NONE;
}

int nird_has_plain_rows(const Py_buffer *matrix) {
    return matrix->ndim == 2 && (matrix->itemsize == 4 || matrix->itemsize == 8) &&
           (matrix->shape[1] == 1 || matrix->strides[1] == matrix->itemsize);
}

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_compiled", NULL, 0, nird_row_methods};

PyMODINIT_FUNC PyInit__compiled(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddFunctions(module, nird_key_methods)) Py_CLEAR(module);
    if (module && PyModule_AddFunctions(module, nird_dense_methods)) Py_CLEAR(module);
    if (module && PyModule_AddFunctions(module, nird_ramp_methods)) Py_CLEAR(module);
    if (module && PyModule_AddFunctions(module, nird_move_methods)) Py_CLEAR(module);
    if (module && PyModule_AddFunctions(module, nird_hat_methods)) Py_CLEAR(module);
    return module;
}
