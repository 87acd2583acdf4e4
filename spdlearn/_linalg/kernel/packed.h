/* Products with symmetric matrices of size n that are stored as `vech` gives them: the lower
 * triangle by rows, with a factor of √2 off the diagonal, and zeros up to `length` numbers. */

#define ROOT_TWO 1.4142135623730951

/* S W for each packed S. W is (n, width), and the width is a multiple of LANES. */
TARGET static void NAMED(unpack)(Packing job, const double *packed, const double *w, double *out) {
    int n = job.n, across = job.width / LANES;
    for (ptrdiff_t m = 0; m < job.count; m++)
        for (int k = 0; k < across; k++) {
            const double *row = packed + m * job.length;
            const unaligned *filter = (const unaligned *)w + k;
            unaligned *product = (unaligned *)(out + m * n * job.width) + k;
            for (int i = 0; i < n; row += ++i) {
                vec own = filter[i * across], mirrored = own * (1 / ROOT_TWO);
                vec even = ZERO, odd = ZERO; /* two sums, so that neither waits for the other */
                for (int j = 0; j < i; j++) {
                    vec next = even + row[j] * filter[j * across];
                    even = odd;
                    odd = next;
                    product[j * across] += row[j] * mirrored;
                }
                product[i * across] = (even + odd) * (1 / ROOT_TWO) + row[i] * own;
            }
        }
}

/* Pack A Wᵀ, which must be symmetric, for each A (n, width). Wᵀ is (width, n + 8), with padding. */
TARGET static void NAMED(pack)(Packing job, const double *a, const double *w, double *packed) {
    int n = job.n, width = job.width;
    for (ptrdiff_t m = 0; m < job.count; m++) {
        double *row = packed + m * job.length, *end = row + job.length;
        for (int i = 0; i < n; row += ++i, a += width) {
            for (int j = 0; j <= i; j += LANES) {
                vec sum = ZERO;
                for (int k = 0; k < width; k++)
                    sum += a[k] * *(const unaligned *)(w + k * (n + 8) + j);
                sum *= ROOT_TWO;
                /* What spills past the diagonal is overwritten by the next row. */
                if (row + j + LANES <= end) *(unaligned *)(row + j) = sum;
                else for (int lane = 0; j + lane <= i; lane++) row[j + lane] = sum[lane];
            }
            row[i] *= 1 / ROOT_TWO;
        }
        while (row < end) *row++ = 0;
    }
}
