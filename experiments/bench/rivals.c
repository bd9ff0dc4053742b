/* Accelerated gradient and primal-dual loops for the energies of docs/methods.md (grey, p = 1), as a specialist would write them.
   Build with gcc -O3 -march=native -ffast-math -fopenmp. x receives the result; m and n are the rows and columns. */
#include <math.h>
#include <omp.h>
#include <stdlib.h>
#include <string.h>

/* The flux D y / sqrt(|D y|^2 + beta) of row i. */
static inline void flux(const double *y, int i, int n, double beta, double *restrict down, double *restrict right) {
    const double *restrict row = y + (long)i * n, *restrict above = i ? row - n : row;
    double first = row[0] - above[0];
    down[0] = first / sqrt(first * first + beta), right[0] = right[n] = 0;
#pragma omp simd
    for (int j = 1; j < n; j++) {
        double a = row[j] - above[j], b = row[j] - row[j - 1], w = 1 / sqrt(a * a + b * b + beta);
        down[j] = a * w, right[j] = b * w;
    }
}

/* Nesterov's method with constant momentum; known is 1 where a pixel has data. One pass a step. */
void nesterov(const double *f, const double *known, double *x, int m, int n, double alpha, double beta, double step, double momentum, int steps) {
    long size = (long)m * n;
    double *block = malloc(2 * size * sizeof(double));
    memcpy(x, f, size * sizeof(double)), memcpy(block, f, size * sizeof(double));
#pragma omp parallel
    {
        int first = m * omp_get_thread_num() / omp_get_num_threads(), last = m * (omp_get_thread_num() + 1) / omp_get_num_threads();
        double *rows = malloc(4 * (n + 1) * sizeof(double));
        for (int k = 0; k < steps; k++) {
            double *restrict y = block + (k & 1) * size, *restrict next = block + (~k & 1) * size;
            flux(y, first, n, beta, rows + (first & 1) * 2 * (n + 1), rows + ((first & 1) * 2 + 1) * (n + 1));
            for (int i = first; i < last; i++) {
                double *down = rows + (i & 1) * 2 * (n + 1), *right = down + n + 1, *below = rows + (~i & 1) * 2 * (n + 1);
                if (i + 1 < m) flux(y, i + 1, n, beta, below, below + n + 1);
                else memset(below, 0, n * sizeof(double));
#pragma omp simd
                for (long j = 0; j < n; j++) {
                    long at = (long)i * n + j;
                    double fit = (y[at] - f[at]) * (known ? known[at] : 1);
                    double moved = y[at] - step * (fit + alpha * (down[j] - below[j] + right[j] - right[j + 1]));
                    next[at] = moved + momentum * (moved - x[at]), x[at] = moved;
                }
            }
#pragma omp barrier
        }
        free(rows);
    }
    free(block);
}

/* Chambolle and Pock's accelerated method for unsmoothed denoising. */
void primal_dual(const double *f, double *x, int m, int n, double alpha, double tau, double gamma, int steps) {
    long size = (long)m * n;
    double *bar = malloc(size * sizeof(double)), *p = calloc(size + n, sizeof(double)), *q = calloc(size + 1, sizeof(double));
    memcpy(x, f, size * sizeof(double)), memcpy(bar, f, size * sizeof(double));
    for (int k = 0; k < steps; k++) {
        double sigma = 1 / (8 * tau), theta = 1 / sqrt(1 + 2 * gamma * tau);
#pragma omp parallel for
        for (int i = 0; i < m; i++) {
            const double *restrict row = bar + (long)i * n, *restrict above = i ? row - n : row;
            double *restrict a = p + (long)i * n, *restrict b = q + (long)i * n;
            a[0] = fmax(-alpha, fmin(alpha, a[0] + sigma * (row[0] - above[0])));
#pragma omp simd
            for (int j = 1; j < n; j++) {
                double u = a[j] + sigma * (row[j] - above[j]), v = b[j] + sigma * (row[j] - row[j - 1]);
                double shrink = alpha / sqrt(fmax(alpha * alpha, u * u + v * v));
                a[j] = u * shrink, b[j] = v * shrink;
            }
        }
#pragma omp parallel for simd
        for (long at = 0; at < size; at++) {
            double moved = (x[at] + tau * (f[at] - p[at] + p[at + n] - q[at] + q[at + 1])) / (1 + tau);
            bar[at] = moved + theta * (moved - x[at]), x[at] = moved;
        }
        tau *= theta;
    }
    free(bar), free(p), free(q);
}
