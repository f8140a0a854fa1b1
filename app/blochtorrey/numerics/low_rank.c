/* The product with UUᵀ along one or both axes of a stack of matrices, in one pass over memory.
 *
 * The arithmetic is BLAS's. What is gained over calling it from NumPy is the order of the work: a
 * few rows at a time are scaled, projected and expanded while they are in the cache. */
#define Py_LIMITED_API 0x030B0000
#include <Python.h>
#include <stdlib.h>
#include <string.h>

enum { TILE = 8192 /* doubles */, LEAST_ROWS = 16, WIDEST = 512 /* columns, if they can be cut */ };

typedef void Gemm(char *, char *, int *, int *, int *, double *, const double *, int *,
                  const double *, int *, double *, double *, int *);

/* The modes from `start` to `stop` have one parity, with U and its transpose. */
typedef struct {
    int start, stop, rank;
    Py_buffer u, transposed;
} Part;

typedef struct {
    Part parts[2];
    int count, rank; /* the largest */
} Axis;

typedef struct {
    Gemm *gemm;
    const double *x, *scale; /* `scale` repeats after `period` entries; there may be none */
    double *out, *scaled, *down_thin, *across_thin;
    Py_ssize_t period;
    int columns, adds, height;
    Axis down, across;
} Job;

/* c = a b + beta c, for matrices stored by rows. */
static void multiply(const Job *job, int m, int n, int k, const double *a, int lda, const double *b,
                     int ldb, double beta, double *c, int ldc) {
    double one = 1;
    if (m && n && k) job->gemm("N", "N", &n, &m, &k, &one, b, &ldb, a, &lda, &beta, c, &ldc);
}

static void load_rows(const Job *job, Py_ssize_t at, int rows, int width) {
    for (int i = 0; i < rows; i++, at += job->columns) {
        const double *restrict x = job->x + at;
        double *restrict scaled = job->scaled + (Py_ssize_t)i * width;
        if (job->period) {
            const double *restrict scale = job->scale + at % job->period;
            for (int j = 0; j < width; j++) scaled[j] = x[j] * scale[j];
        } else
            memcpy(scaled, x, sizeof(double) * width);
        if (!job->adds) memset(job->out + at, 0, sizeof(double) * width);
    }
}

/* The `count` rows from the entry `first` on, `width` wide. They are those of `down`, if given. */
static void strip(const Job *job, Py_ssize_t first, int count, int width, const Part *down) {
    for (int row = 0; row < count; row += job->height) {
        const int rows = count - row < job->height ? count - row : job->height;
        const Py_ssize_t at = first + (Py_ssize_t)row * job->columns;
        load_rows(job, at, rows, width);
        if (down)
            multiply(job, down->rank, width, rows, (double *)down->transposed.buf + row, count,
                     job->scaled, width, row > 0, job->down_thin, width);
        for (const Part *p = job->across.parts; p < job->across.parts + job->across.count; p++) {
            const int size = p->stop - p->start;
            multiply(job, rows, p->rank, size, job->scaled + p->start, width, p->u.buf, p->rank, 0,
                     job->across_thin, p->rank);
            multiply(job, rows, size, p->rank, job->across_thin, p->rank, p->transposed.buf, size, 1,
                     job->out + at + p->start, job->columns);
        }
    }
    if (down)
        multiply(job, count, width, down->rank, down->u.buf, down->rank, job->down_thin, width, 1,
                 job->out + first, job->columns);
}

static int run(Job *job, Py_ssize_t matrices, int rows) {
    const int widest = job->across.count || job->columns < WIDEST ? job->columns : WIDEST;
    job->height = TILE / widest > LEAST_ROWS ? TILE / widest : LEAST_ROWS;
    const size_t tile = (size_t)job->height * widest, thin = (size_t)job->down.rank * widest;
    job->scaled = malloc(sizeof(double) * (tile + thin + (size_t)job->height * job->across.rank));
    if (!job->scaled) return 0;
    job->down_thin = job->scaled + tile, job->across_thin = job->down_thin + thin;
    for (Py_ssize_t matrix = 0; matrix < matrices; matrix++)
        for (int column = 0; column < job->columns; column += widest) {
            const int width = job->columns - column < widest ? job->columns - column : widest;
            const Py_ssize_t first = matrix * rows * job->columns + column;
            if (!job->down.count) strip(job, first, rows, width, NULL);
            for (const Part *p = job->down.parts; p < job->down.parts + job->down.count; p++)
                strip(job, first + (Py_ssize_t)p->start * job->columns, p->stop - p->start, width, p);
        }
    free(job->scaled);
    return 1;
}

/* The parts must follow one another and cover the axis. */
static int read_axis(PyObject *list, int length, Axis *axis) {
    int good = PyList_Size(list) <= 2, covered = 0;
    while (good && axis->count < PyList_Size(list)) {
        Part *p = axis->parts + axis->count;
        if (!PyArg_ParseTuple(PyList_GetItem(list, axis->count), "iiiy*y*", &p->start, &p->stop,
                              &p->rank, &p->u, &p->transposed))
            return 0;
        axis->count++;
        good = p->start == covered && p->stop >= p->start && p->transposed.len == p->u.len &&
               p->u.len == (Py_ssize_t)8 * (p->stop - p->start) * p->rank;
        covered = p->stop;
        if (p->rank > axis->rank) axis->rank = p->rank;
    }
    return good && (!axis->count || covered == length);
}

static void release(Axis *axis) {
    for (int i = 0; i < axis->count; i++) {
        PyBuffer_Release(&axis->parts[i].u);
        PyBuffer_Release(&axis->parts[i].transposed);
    }
}

static PyObject *multiply_stack(PyObject *module, PyObject *args) {
    Job job = {0};
    Py_buffer x, out, scale;
    PyObject *gemm, *down, *across;
    int rows, done = 1;
    if (!PyArg_ParseTuple(args, "Oy*w*y*iiO!O!p", &gemm, &x, &out, &scale, &rows, &job.columns,
                          &PyList_Type, &down, &PyList_Type, &across, &job.adds))
        return NULL;
    job.gemm = PyCapsule_GetPointer(gemm, PyCapsule_GetName(gemm));
    job.x = x.buf, job.out = out.buf, job.scale = scale.buf, job.period = scale.len / 8;
    const Py_ssize_t size = (Py_ssize_t)rows * job.columns;
    if (job.gemm && rows > 0 && job.columns > 0 && read_axis(down, rows, &job.down) &&
        read_axis(across, job.columns, &job.across) && x.len == out.len && x.len % (8 * size) == 0 &&
        job.period % job.columns == 0) {
        Py_BEGIN_ALLOW_THREADS done = run(&job, x.len / 8 / size, rows);
        Py_END_ALLOW_THREADS
    } else if (!PyErr_Occurred())
        PyErr_SetString(PyExc_ValueError, "the arrays' sizes don't match");
    if (!done) PyErr_NoMemory();
    release(&job.down), release(&job.across);
    PyBuffer_Release(&x), PyBuffer_Release(&out), PyBuffer_Release(&scale);
    if (PyErr_Occurred()) return NULL;
    Py_RETURN_NONE;
}

static PyMethodDef methods[] = {
    {"multiply_stack", multiply_stack, METH_VARARGS,
     "multiply_stack(dgemm, x, out, scale, rows, columns, down, across, adds)"},
    {NULL, NULL, 0, NULL},
};
static struct PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_low_rank", NULL, 0, methods};

PyMODINIT_FUNC PyInit__low_rank(void) { return PyModule_Create(&definition); }
