/* The inverses of LANES positive definite matrices at once, by symmetric Gauss-Jordan elimination
 * (the sweep operator). Its pivots multiply to the determinant, and are all positive only if the
 * matrix is positive definite. Reads the lower triangles of `count` ≤ LANES matrices. */
TARGET static int NAMED(invert)(
    int n, int count, const double *matrices, double *pivots, double *inverses, void *work
) {
    vec *a = work, *column = ROW(a, n);
    for (int lane = 0; lane < LANES; lane++) {
        const double *source = matrices + (lane < count ? lane : count - 1) * n * n;
        for (int i = 0; i < n; i++)
            for (int j = 0; j <= i; j++) LANE(ROW(a, i) + j, lane) = source[i * n + j];
    }
    for (int k = 0; k < n; k++) {
        for (int i = 0; i < n; i++) column[i] = i < k ? ROW(a, k)[i] : ROW(a, i)[k];
        for (int lane = 0; lane < count; lane++) pivots[lane * n + k] = LANE(column + k, lane);
        vec inverse = 1 / column[k];
        for (int i = 0; i < n; i++) {
            vec *row = ROW(a, i), factor = column[i] * inverse;
            for (int j = 0; j <= i; j++) row[j] -= factor * column[j];
        }
        for (int i = 0; i < n; i++) *(i < k ? ROW(a, k) + i : ROW(a, i) + k) = column[i] * inverse;
        ROW(a, k)[k] = -inverse;
    }
    for (int lane = 0; lane < count; lane++) {
        double *target = inverses + lane * n * n;
        for (int i = 0; i < n; i++)
            for (int j = 0; j <= i; j++)
                target[i * n + j] = target[j * n + i] = -LANE(ROW(a, i) + j, lane);
    }
    return 1;
}
