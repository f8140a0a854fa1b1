/* The sweep for vectors of WIDTH doubles; see sweep.c. A tile is LANES vectors of neighbouring
 * columns, which share each coefficient's load and hide each other's latency. Its work space holds
 * its shifts, scales and pulls, the two blocks of levels before, and its memory. */

#define VECTOR NAME(vector)
#define TILE NAME(tile_of_vectors)
#define INLINE static inline __attribute__((always_inline)) TARGET
#define EACH(i) _Pragma("GCC unroll 8") for (int i = 0; i < BLOCK; i++)
#define LANE(j) _Pragma("GCC unroll 2") for (int j = 0; j < LANES; j++)

typedef double VECTOR __attribute__((vector_size(8 * WIDTH)));
typedef VECTOR TILE[LANES];

/* Only `count` of the doubles exist; it may be negative. */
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

/* Sets `sum` to all that earlier blocks give to this one, and brings the memory up to date. */
INLINE void NAME(history)(const double *record, int64_t terms, const TILE *older,
                          const TILE *previous, TILE *restrict memory, TILE *sum) {
    const double *decay = record + 2 * BLOCK * BLOCK;
    const double *store = decay + terms, *recall = store + BLOCK * terms;
    TILE level[BLOCK];
    EACH(i) LANE(j) level[i][j] = older[i][j];
    for (int64_t q = 0; q < terms; q++) {
        TILE even, odd;
        LANE(j) even[j] = decay[q] * memory[q][j], odd[j] = store[BLOCK * q + 1] * level[1][j];
        EACH(i) LANE(j) {
            if (i % 2 == 0) even[j] += store[BLOCK * q + i] * level[i][j];
            if (i % 2 == 1 && i > 1) odd[j] += store[BLOCK * q + i] * level[i][j];
        }
        LANE(j) memory[q][j] = even[j] + odd[j];
    }
    EACH(i) LANE(j) sum[i][j] = record[i] * previous[0][j];
    EACH(k) EACH(i) LANE(j) if (k) sum[i][j] += record[BLOCK * k + i] * previous[k][j];
    for (int64_t q = 0; q < terms; q++)
        EACH(i) LANE(j) sum[i][j] += recall[BLOCK * q + i] * memory[q][j];
}

/* `rows` holds the offset of each of the block's levels in the arrays, or -1 past their end.
 * A tile `is_plain` if it has all its levels and columns, and one diagonal for them. */
INLINE void NAME(tile)(const Job *job, int64_t block, const int64_t *rows, const double *diagonal,
                       int64_t column, TILE *work, const int solves, const int is_plain) {
    const double *record = job->table + job->index[2 * block], *own = record + BLOCK * BLOCK;
    const int64_t count = is_plain ? LANES * WIDTH : job->columns - column;
    const int64_t ahead = (job->backward ? -BLOCK : BLOCK) * job->columns + column;
    const double *x = job->x + column, *extra = job->extra ? job->extra + column : NULL;
    double *out = job->out + column;
    TILE *older = work + 3 + BLOCK * (block % 2), *previous = work + 3 + BLOCK * (1 - block % 2);
    TILE sum[BLOCK], pivot;

    if (block + 2 < job->blocks && block > 0 && column % 8 == 0)
        EACH(i) LANE(j) if (j * WIDTH % 8 == 0) {
            __builtin_prefetch(job->x + rows[i] + ahead + j * WIDTH, 0, 2);
            __builtin_prefetch(job->out + rows[i] + ahead + j * WIDTH, 1, 2);
            if (extra) __builtin_prefetch(job->extra + rows[i] + ahead + j * WIDTH, 0, 2);
        }
    NAME(history)(record, job->index[2 * block + 1], older, previous, work + 3 + 2 * BLOCK, sum);
    EACH(k) LANE(j) {
        VECTOR level = {0};
        if (is_plain || rows[k] >= 0) {
            const int64_t at = rows[k] + j * WIDTH, left = count - j * WIDTH;
            if (k == 0 || !is_plain) {
                pivot[j] = diagonal[k] + work[0][j];
                if (solves) pivot[j] = 1 / pivot[j];
            }
            VECTOR result, more = {0};
            level = NAME(load)(x + at, left);
            if (extra) more = NAME(load)(extra + at, left);
            if (solves) {
                level = (work[1][j] * level + work[2][j] * more - sum[k][j]) * pivot[j];
                result = level + more;
            } else
                result = work[1][j] * (sum[k][j] + pivot[j] * level) - more;
            NAME(put)(out + at, result, left);
        }
        EACH(i) if (i > k) sum[i][j] += own[BLOCK * k + i] * level;
        older[k][j] = level;
    }
}

static TARGET void NAME(run)(const Job *job) {
    const int64_t stride = job->terms + 2 * BLOCK + 3, step = LANES * WIDTH;
    for (int64_t first = 0; first < job->columns; first += job->panel) {
        const int64_t last = first + job->panel < job->columns ? first + job->panel : job->columns;
        TILE *work = (TILE *)job->work;
        for (int64_t column = first; column < last; column += step, work += stride) {
            memset(work, 0, stride * sizeof *work);
            LANE(j) {
                const int64_t at = column + j * WIDTH;
                work[0][j] = NAME(load)(job->shifts + at, last - at);
                work[1][j] = NAME(load)(job->scale + at, last - at);
                work[2][j] = NAME(load)(job->pull + at, last - at);
            }
        }
        for (int64_t block = 0; block < job->blocks; block++) {
            int64_t rows[BLOCK];
            double diagonal[BLOCK];
            int is_even = 1;
            EACH(i) {
                int64_t level = BLOCK * block + i;
                if (job->backward) level = BLOCK * job->blocks - 1 - level;
                rows[i] = level < job->levels ? level * job->columns : -1;
                diagonal[i] = level < job->levels ? job->diagonal[level] : 1;
                is_even = is_even && rows[i] >= 0 && diagonal[i] == diagonal[0];
            }
            work = (TILE *)job->work;
            for (int64_t column = first; column < last; column += step, work += stride) {
                /* Constants here give each case code of its own. */
                const int is_plain = is_even && column + step <= last;
                if (job->solves && is_plain)
                    NAME(tile)(job, block, rows, diagonal, column, work, 1, 1);
                else if (job->solves)
                    NAME(tile)(job, block, rows, diagonal, column, work, 1, 0);
                else if (is_plain)
                    NAME(tile)(job, block, rows, diagonal, column, work, 0, 1);
                else
                    NAME(tile)(job, block, rows, diagonal, column, work, 0, 0);
            }
        }
    }
}

#undef VECTOR
#undef TILE
#undef INLINE
#undef EACH
#undef LANE
#undef LANES
#undef WIDTH
#undef NAME
#undef TARGET
