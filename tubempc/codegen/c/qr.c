/* The QR factors of up to n independent columns of n entries, each factor stored by columns. */

/* Takes the span of the columns out of v. The second pass keeps small entries accurate beside huge ones. */
static void orthogonalise(const mpc_qr *f, real *v, real *coefficients, int n) {
    clear(coefficients, f->count);
    for (int pass = 0; pass < 2; pass++) {
        for (int j = 0; j < f->count; j++) {
            const real part = dot(f->basis + j * n, v, n);
            coefficients[j] += part;
            add_scaled(v, -part, f->basis + j * n, n);
        }
    }
}

/* Appends a column unless it lies in the span of the others. */
static int qr_add(mpc_qr *f, const real *v, int n) {
    const int j = f->count;
    if (j >= n) {
        return 0;
    }
    real *q = f->basis + j * n;
    real *column = f->triangle + j * n;
    copy(q, v, n);
    const real before = dot(q, q, n);
    orthogonalise(f, q, column, n);
    const real after = dot(q, q, n);
    if (!(after > DEPENDENT_COLUMN * DEPENDENT_COLUMN * before)) {
        return 0;
    }
    column[j] = SQRT(after);
    scale(q, 1 / column[j], n);
    f->count++;
    return 1;
}

/* Replaces v with its residual, and sets the weight of each column. */
static void least_squares(const mpc_qr *f, real *v, real *weights, int n) {
    orthogonalise(f, v, weights, n);
    for (int j = f->count - 1; j >= 0; j--) {
        weights[j] /= f->triangle[j * n + j];
        add_scaled(weights, -weights[j], f->triangle + j * n, j);
    }
}

static inline void rotate(real *first, real *second, real cosine, real sine) {
    const real old = *first;
    *first = cosine * old + sine * *second;
    *second = cosine * *second - sine * old;
}

/* Drops column j, and restores the triangle by Givens rotations. */
static void qr_remove(mpc_qr *f, int j, int n) {
    f->count--;
    copy(f->triangle + j * n, f->triangle + (j + 1) * n, (f->count - j) * n);
    for (int k = j; k < f->count; k++) {
        const real *pair = f->triangle + k * n + k;
        const real inverse = 1 / SQRT(dot(pair, pair, 2));
        const real cosine = pair[0] * inverse;
        const real sine = pair[1] * inverse;
        for (int column = k; column < f->count; column++) {
            rotate(f->triangle + column * n + k, f->triangle + column * n + k + 1, cosine, sine);
        }
        for (int i = 0; i < n; i++) {
            rotate(f->basis + k * n + i, f->basis + (k + 1) * n + i, cosine, sine);
        }
    }
}

/* Takes the first column off all the others, and removes it. */
static void subtract_first(mpc_qr *f, int n) {
    for (int k = 1; k < f->count; k++) {
        f->triangle[k * n] -= f->triangle[0];
    }
    qr_remove(f, 0, n);
}
