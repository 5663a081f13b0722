/* Dense vectors, and matrices by rows. Most sizes are constants, so the compiler can unroll these loops. */

static inline real larger(real a, real b) {
    return a > b ? a : b;
}

static inline real smaller(real a, real b) {
    return a < b ? a : b;
}

static inline int least(int a, int b) {
    return a < b ? a : b;
}

static inline int most(int a, int b) {
    return a > b ? a : b;
}

/* Copies upwards, so dst may overlap a later x. */
static inline void copy(real *dst, const real *x, int n) {
    for (int i = 0; i < n; i++) {
        dst[i] = x[i];
    }
}

static inline void clear(real *dst, int n) {
    for (int i = 0; i < n; i++) {
        dst[i] = 0;
    }
}

static inline void set_identity(real *m, int n) {
    clear(m, n * n);
    for (int i = 0; i < n; i++) {
        m[i * n + i] = 1;
    }
}

static inline real dot(const real *a, const real *b, int n) {
    real sum = n > 0 ? a[0] * b[0] : 0;
    for (int i = 1; i < n; i++) {
        sum += a[i] * b[i];
    }
    return sum;
}

static inline real abs_dot(const real *a, const real *b, int n) {
    real sum = 0;
    for (int i = 0; i < n; i++) {
        sum += ABS(a[i] * b[i]);
    }
    return sum;
}

static inline void add_scaled(real *restrict dst, real factor, const real *restrict x, int n) {
    for (int i = 0; i < n; i++) {
        dst[i] += factor * x[i];
    }
}

static inline void scale(real *dst, real factor, int n) {
    for (int i = 0; i < n; i++) {
        dst[i] *= factor;
    }
}

static inline void difference(real *dst, const real *a, const real *b, int n) {
    for (int i = 0; i < n; i++) {
        dst[i] = a[i] - b[i];
    }
}

static inline void mul(real *restrict dst, const real *restrict m, const real *restrict x, int rows, int columns) {
    for (int i = 0; i < rows; i++) {
        dst[i] = dot(m + i * columns, x, columns);
    }
}

static inline void mul_add(real *restrict dst, const real *restrict m, const real *restrict x, int rows, int columns) {
    for (int i = 0; i < rows; i++) {
        dst[i] += dot(m + i * columns, x, columns);
    }
}

/* Adds m'x to dst. m has at least one row. */
static inline void transposed_mul_add(real *restrict dst, const real *restrict m, const real *restrict x, int rows,
                                      int columns) {
    for (int j = 0; j < columns; j++) {
        real sum = m[j] * x[0];
        for (int i = 1; i < rows; i++) {
            sum += m[i * columns + j] * x[i];
        }
        dst[j] += sum;
    }
}

/* Returns a'mb. */
static inline real bilinear(const real *a, const real *m, const real *b, int n) {
    real sum = 0;
    for (int i = 0; i < n; i++) {
        sum += a[i] * dot(m + i * n, b, n);
    }
    return sum;
}

/* Reports whether every entry is a number within MAX_MAGNITUDE. */
static int moderate(const real *x, int n) {
    for (int i = 0; i < n; i++) {
        if (!(ABS(x[i]) <= MAX_MAGNITUDE)) {
            return 0;
        }
    }
    return 1;
}
