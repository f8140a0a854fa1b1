/* The compiled form of the recurrence in time_blocks.py: one pass over an array gives its product
 * with the time matrix, or the solution of a shifted time system for every column.
 *
 * sweep.h is compiled once for each vector width, and the widest that the processor has is chosen
 * when the module loads, so that one build serves all the nodes of a mixed cluster. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

enum { BLOCK = 8 };

typedef struct {
    const double *x, *diagonal, *shifts, *scale, *table;
    /* If there is an `extra`, a product loses it. A solve takes `pull` times it into its
     * right-hand side, and adds it to its result. */
    const double *extra, *pull;
    double *out, *work;
    const int64_t *index; /* for each block, its offset in the table and its number of terms */
    int64_t levels, columns, blocks, terms;
    int64_t panel; /* columns whose memory stays in cache together */
    int backward, solves;
} Job;

#define WIDTH 2
#define LANES 1
#define NAME(name) name##_plain
#define TARGET
#include "sweep.h"

#if defined(__x86_64__)
#define WIDTH 4
#define LANES 1
#define NAME(name) name##_avx2
#define TARGET __attribute__((target("avx2,fma")))
#include "sweep.h"

#define WIDTH 8
#define LANES 2 /* it has the registers for them */
#define NAME(name) name##_avx512
#define TARGET __attribute__((target("avx512f")))
#include "sweep.h"
#endif

static int widest(void) {
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f")) return 8;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return 4;
#endif
    return 2;
}

static void run(const Job *job, int width) {
#if defined(__x86_64__)
    if (width >= 8 && widest() >= 8) { run_avx512(job); return; }
    if (width >= 4 && widest() >= 4) { run_avx2(job); return; }
#endif
    run_plain(job);
}

enum { X, OUT, DIAGONAL, SHIFTS, SCALE, TABLE, INDEX, EXTRA, PULL, ARRAYS };

static int fits(Job *job, const Py_buffer *arrays) {
    int good = arrays[X].len == 8 * job->levels * job->columns && arrays[OUT].len == arrays[X].len &&
               arrays[SCALE].len == arrays[SHIFTS].len && arrays[INDEX].len == 16 * job->blocks &&
               (!arrays[EXTRA].len || arrays[EXTRA].len == arrays[X].len) &&
               arrays[PULL].len == arrays[SHIFTS].len;
    for (int64_t block = 0; good && block < job->blocks; block++) {
        int64_t offset = job->index[2 * block], terms = job->index[2 * block + 1];
        int64_t end = offset + 2 * BLOCK * BLOCK + (2 * BLOCK + 1) * terms;
        good = offset >= 0 && terms >= 0 && 8 * end <= arrays[TABLE].len;
        if (terms > job->terms) job->terms = terms;
    }
    job->panel = job->terms < 48 ? 1024 : 384;
    return good;
}

static PyObject *sweep(PyObject *module, PyObject *args) {
    Py_buffer a[ARRAYS];
    Job job = {0};
    int width;
    if (!PyArg_ParseTuple(args, "y*w*y*y*y*y*y*y*y*ppi", a + X, a + OUT, a + DIAGONAL, a + SHIFTS,
                          a + SCALE, a + TABLE, a + INDEX, a + EXTRA, a + PULL, &job.backward,
                          &job.solves, &width))
        return NULL;
    job.x = a[X].buf, job.out = a[OUT].buf, job.diagonal = a[DIAGONAL].buf;
    job.shifts = a[SHIFTS].buf, job.scale = a[SCALE].buf;
    job.table = a[TABLE].buf, job.index = a[INDEX].buf;
    job.extra = a[EXTRA].len ? a[EXTRA].buf : NULL, job.pull = a[PULL].buf;
    job.levels = a[DIAGONAL].len / 8, job.columns = a[SHIFTS].len / 8;
    job.blocks = (job.levels + BLOCK - 1) / BLOCK;

    if (!fits(&job, a))
        PyErr_SetString(PyExc_ValueError, "the arrays' sizes don't match");
    else if (!(job.work = aligned_alloc(64, sizeof(double) * job.panel * (job.terms + 2 * BLOCK + 3))))
        PyErr_NoMemory();
    else {
        Py_BEGIN_ALLOW_THREADS run(&job, width);
        Py_END_ALLOW_THREADS
    }
    free(job.work);
    for (int i = 0; i < ARRAYS; i++) PyBuffer_Release(a + i);
    if (PyErr_Occurred()) return NULL;
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"sweep", sweep, METH_VARARGS,
     "sweep(x, out, diagonal, shifts, scale, table, index, extra, pull, backward, solves, width)"},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_sweep", NULL, 0, methods};

PyMODINIT_FUNC PyInit__sweep(void) { return PyModule_Create(&definition); }
