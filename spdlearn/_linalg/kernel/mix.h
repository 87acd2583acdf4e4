/* A few weighted sums of the slices of a large table, and the gradient of their weights.
 *
 * The table is (tiles, n, TILE), the weights are (count, n) and the sums (count, tiles, TILE). BLAS
 * is made for three large dimensions. Here the aim is to read the table once, at the speed of the
 * memory: each tile serves all the sums while it is in the cache, and the next is on its way.
 */

#define ACROSS 4 /* vectors of a slice at a time, for up to three sums: twelve registers */

INLINE void NAMED(mix_tile)(
    int count, int n, const double *tile, const double *weights, double *sums, ptrdiff_t stride
) {
    for (int column = 0; column < TILE; column += ACROSS * LANES) {
        vec totals[3][ACROSS] = {{ZERO}};
        for (int i = 0; i < n; i++) {
            const unaligned *slice = (const unaligned *)(tile + i * TILE + column);
            for (int k = 0; k < ACROSS; k++) {
                __builtin_prefetch((const double *)(slice + k) + n * TILE, 0, 2);
                for (int m = 0; m < count; m++) totals[m][k] += weights[m * n + i] * slice[k];
            }
        }
        for (int m = 0; m < count; m++)
            for (int k = 0; k < ACROSS; k++)
                ((unaligned *)(sums + m * stride + column))[k] = totals[m][k];
    }
}

INLINE void NAMED(correlate_tile)(
    int count, int n, const double *tile, vec *totals, const double *sums, ptrdiff_t stride
) {
    for (int column = 0; column < TILE; column += ACROSS * LANES) {
        vec factors[3][ACROSS];
        for (int m = 0; m < count; m++)
            for (int k = 0; k < ACROSS; k++) {
                factors[m][k] = ((const unaligned *)(sums + m * stride + column))[k];
                __builtin_prefetch(sums + m * stride + column + k * LANES + 2 * TILE);
            }
        for (int i = 0; i < n; i++) {
            const unaligned *slice = (const unaligned *)(tile + i * TILE + column);
            vec total[3];
            for (int m = 0; m < count; m++) total[m] = totals[m * n + i];
            for (int k = 0; k < ACROSS; k++) {
                __builtin_prefetch((const double *)(slice + k) + n * TILE, 0, 2);
                for (int m = 0; m < count; m++) total[m] += factors[m][k] * slice[k];
            }
            for (int m = 0; m < count; m++) totals[m * n + i] = total[m];
        }
    }
}

/* A literal count lets the compiler keep the sums in registers. */
#define BY_THREES(function, left, ...)              \
    if ((left) >= 3) function(3, __VA_ARGS__);      \
    else if ((left) == 2) function(2, __VA_ARGS__); \
    else function(1, __VA_ARGS__)

TARGET static void NAMED(mix)(Mixture job, const double *weights, double *sums) {
    for (ptrdiff_t t = job.first; t < job.last; t++)
        for (int m = 0; m < job.count; m += 3) {
            BY_THREES(
                NAMED(mix_tile), job.count - m, job.n, job.table + t * job.n * TILE,
                weights + m * job.n, sums + m * job.stride + t * TILE, job.stride
            );
        }
}

/* The transpose of `mix`: fill the weights. `work` holds a vector for each of them. */
TARGET static void NAMED(correlate)(Mixture job, double *weights, const double *sums, void *work) {
    vec *totals = work;
    for (int i = 0; i < job.count * job.n; i++) totals[i] = ZERO;
    for (ptrdiff_t t = job.first; t < job.last; t++)
        for (int m = 0; m < job.count; m += 3) {
            BY_THREES(
                NAMED(correlate_tile), job.count - m, job.n, job.table + t * job.n * TILE,
                totals + m * job.n, sums + m * job.stride + t * TILE, job.stride
            );
        }
    for (int i = 0; i < job.count * job.n; i++) {
        weights[i] = 0;
        for (int lane = 0; lane < LANES; lane++) weights[i] += totals[i][lane];
    }
}
