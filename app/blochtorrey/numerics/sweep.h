/* The sweep for vectors of WIDTH doubles; see sweep.c. A tile is WIDTH neighbouring columns. Its
 * work space holds its shifts, its scales, the two blocks of levels before, and its memory. */

#define VECTOR NAME(vector)
#define INLINE static inline __attribute__((always_inline)) TARGET
#define EACH(i) _Pragma("GCC unroll 8") for (int i = 0; i < BLOCK; i++)

typedef double VECTOR __attribute__((vector_size(8 * WIDTH)));

INLINE VECTOR NAME(load)(const double *from, int64_t count) {
    VECTOR value;
    if (count >= WIDTH) {
        memcpy(&value, from, sizeof value);
        return value;
    }
    double padded[WIDTH] = {0};
    for (int i = 0; i < count; i++) padded[i] = from[i];
    memcpy(&value, padded, sizeof value);
    return value;
}

INLINE void NAME(put)(double *to, VECTOR value, int64_t count) {
    if (count >= WIDTH)
        memcpy(to, &value, sizeof value);
    else
        for (int i = 0; i < count; i++) to[i] = value[i];
}

/* Adds to `sum` all that earlier blocks give to this one, and brings the memory up to date. */
INLINE void NAME(history)(const double *record, int64_t terms, const VECTOR *older,
                          const VECTOR *previous, VECTOR *restrict memory, VECTOR *sum) {
    const double *decay = record + 2 * BLOCK * BLOCK;
    const double *store = decay + terms, *recall = store + BLOCK * terms;
    VECTOR level[BLOCK];
    EACH(i) level[i] = older[i];
    for (int64_t q = 0; q < terms; q++) {
        VECTOR amplitude = decay[q] * memory[q];
        EACH(i) amplitude += store[BLOCK * q + i] * level[i];
        memory[q] = amplitude;
    }
    for (int64_t q = 0; q < terms; q++) EACH(i) sum[i] += recall[BLOCK * q + i] * memory[q];
    EACH(k) EACH(i) sum[i] += record[BLOCK * k + i] * previous[k];
}

/* `rows` holds the offset of each of the block's levels in the arrays, or -1 past their end. */
INLINE void NAME(tile)(const Job *job, int64_t block, const int64_t *rows, const double *diagonal,
                       int64_t column, VECTOR *work, const int task) {
    const double *record = job->table + job->index[2 * block], *own = record + BLOCK * BLOCK;
    const int64_t count = job->columns - column;
    const int64_t ahead = (job->backward ? -BLOCK : BLOCK) * job->columns + column;
    const VECTOR shift = work[0], scale = work[1];
    VECTOR *older = work + 2 + BLOCK * (block % 2), *previous = work + 2 + BLOCK * (1 - block % 2);
    VECTOR sum[BLOCK] = {{0}};

    if (block + 2 < job->blocks && block > 0 && column % 8 == 0) EACH(i) {
        __builtin_prefetch(job->x + rows[i] + ahead, 0, 2);
        __builtin_prefetch(job->out + rows[i] + ahead, 1, 2);
    }
    NAME(history)(record, job->index[2 * block + 1], older, previous, work + 2 + 2 * BLOCK, sum);
    EACH(k) {
        VECTOR level = {0};
        if (rows[k] >= 0) {
            VECTOR pivot = diagonal[k] + shift;
            level = NAME(load)(job->x + rows[k] + column, count);
            if (task == SOLVE) level = (scale * level - sum[k]) * (1 / pivot);
            VECTOR result = task == SOLVE ? level : scale * (sum[k] + pivot * level);
            if (task == RESIDUAL) result -= NAME(load)(job->out + rows[k] + column, count);
            NAME(put)(job->out + rows[k] + column, result, count);
        }
        EACH(i) if (i > k) sum[i] += own[BLOCK * k + i] * level;
        older[k] = level;
    }
}

static TARGET void NAME(run)(const Job *job) {
    const int64_t stride = job->terms + 2 * BLOCK + 2;
    for (int64_t first = 0; first < job->columns; first += PANEL) {
        const int64_t last = first + PANEL < job->columns ? first + PANEL : job->columns;
        VECTOR *work = (VECTOR *)job->work;
        for (int64_t column = first; column < last; column += WIDTH, work += stride) {
            memset(work, 0, stride * sizeof *work);
            work[0] = NAME(load)(job->shifts + column, last - column);
            work[1] = NAME(load)(job->scale + column, last - column);
        }
        for (int64_t block = 0; block < job->blocks; block++) {
            int64_t rows[BLOCK];
            double diagonal[BLOCK];
            EACH(i) {
                int64_t level = BLOCK * block + i;
                if (job->backward) level = BLOCK * job->blocks - 1 - level;
                rows[i] = level < job->levels ? level * job->columns : -1;
                diagonal[i] = level < job->levels ? job->diagonal[level] : 1;
            }
            work = (VECTOR *)job->work;
            for (int64_t column = first; column < last; column += WIDTH, work += stride)
                if (job->task == SOLVE) /* a constant here gives the solve code of its own */
                    NAME(tile)(job, block, rows, diagonal, column, work, SOLVE);
                else
                    NAME(tile)(job, block, rows, diagonal, column, work, job->task == RESIDUAL);
        }
    }
}

#undef VECTOR
#undef INLINE
#undef EACH
#undef WIDTH
#undef NAME
#undef TARGET
