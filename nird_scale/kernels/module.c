#include "loops.h"

PyObject *nird_finish(Py_buffer *buffers, int count, int is_sound) {
    for (int i = 0; i < count; i++) PyBuffer_Release(&buffers[i]);
    if (!is_sound) return PyErr_Format(PyExc_ValueError, "an index or a length is out of range");
    Py_RETURN_NONE;
}

static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_compiled", NULL, 0, nird_row_methods};

PyMODINIT_FUNC PyInit__compiled(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && PyModule_AddFunctions(module, nird_key_methods)) Py_CLEAR(module);
    return module;
}
