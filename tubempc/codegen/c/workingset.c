/* The working set: independent rows [F H]z = b, held as equalities, with the factors LDL' of their Gram matrix.
 * F is their part on the head. data holds [F b], reduced is L^-1 of that, and inverse is 1/D. */

/* The strictly lower part of L is packed by rows. */
static inline real *lower_row(mpc_solver *w, int i) {
    return w->lower + i * (i - 1) / 2;
}

/* Brings reduced up to date from row first on. */
static void reduce_from(mpc_solver *w, int first) {
    for (int i = first; i < w->count; i++) {
        const real *l = lower_row(w, i);
        real row[HEAD + 1];
        copy(row, w->data[i], HEAD + 1);
        for (int j = 0; j < i; j++) {
            add_scaled(row, -l[j], w->reduced[j], HEAD + 1);
        }
        copy(w->reduced[i], row, HEAD + 1);
    }
}

/* Appends a row with its multiplier. If the row depends on the others it reports 0,
 * and leaves its bound, and L^-1 of its products over D, in the slot that it would have had. */
static int add(mpc_state *s, mpc_row r, real lambda) {
    mpc_solver *w = &s->solver;
    const int size = w->count;
    real *products = w->work;
    real *last = lower_row(w, size);
    clear(w->data[size], HEAD);
    const real norm = constraints_products(s, r, products, w->data[size]);
    real pivot = norm;
    for (int i = 0; i < size; i++) {
        products[i] -= dot(lower_row(w, i), products, i);
        last[i] = products[i] * w->inverse[i];
        pivot -= products[i] * last[i];
    }
    if (!(pivot > DEPENDENT * norm) || size >= w->capacity) {
        return 0;
    }
    w->rows[size] = r;
    w->lambda[size] = lambda;
    w->norms[size] = norm;
    w->inverse[size] = 1 / pivot;
    w->count++;
    reduce_from(w, size);
    return 1;
}

/* Takes out a row. What its column of L carried returns to the later rows as
 * a positive rank-one update (Gill, Golub, Murray and Saunders 1974, method C1). */
static void remove_row(mpc_solver *w, int slot) {
    w->count--;
    const int size = w->count;
    real *column = w->work;
    real weight = 1 / w->inverse[slot];
    for (int i = slot; i < size; i++) {
        real *from = lower_row(w, i + 1);
        real *to = lower_row(w, i);
        column[i] = from[slot];
        copy(to, from, slot);
        copy(to + slot, from + slot + 1, i - slot);
        copy(w->data[i], w->data[i + 1], HEAD + 1);
        w->rows[i] = w->rows[i + 1];
        w->lambda[i] = w->lambda[i + 1];
        w->norms[i] = w->norms[i + 1];
        w->inverse[i] = w->inverse[i + 1];
    }
    for (int j = slot; j < size; j++) {
        const real p = column[j];
        const real old = 1 / w->inverse[j];
        w->inverse[j] = 1 / (old + weight * p * p);
        const real beta = p * weight * w->inverse[j];
        weight *= old * w->inverse[j];
        for (int i = j + 1; i < size; i++) {
            real *l = lower_row(w, i) + j;
            column[i] -= p * *l;
            *l += beta * column[i];
        }
    }
    reduce_from(w, slot);
}

/* Replaces v with L'^-1 v. */
static void back_substitute(mpc_solver *w, real *v) {
    for (int i = w->count - 1; i > 0; i--) {
        add_scaled(v, -v[i], lower_row(w, i), i);
    }
}

/* Describes the solutions of the equalities for each multiplier nu of the set constraint: the head is origin + T nu,
 * and |z|^2 = base + nu'T nu. It leaves the lower triangle of T in the query's metric, and x - origin in its from. */
static void eliminate(mpc_solver *w) {
    w->base = 0;
    set_identity(w->query.metric, HEAD);
    copy(w->query.from, w->x, HEAD);
    /* The error of T, times a large nu, can hide a violated row, which would be dropped as soon as it is added. So the
     * correction stays. */
    if (SINGLE) {
        add_scaled(w->query.from, 1, w->bias, HEAD);
    }
    for (int slot = 0; slot < w->count; slot++) {
        const real *reduced = w->reduced[slot];
        const real scaled = reduced[HEAD] * w->inverse[slot];
        w->base += scaled * reduced[HEAD];
        add_scaled(w->query.from, -scaled, reduced, HEAD);
        for (int i = 0; i < HEAD; i++) {
            add_scaled(w->query.metric + i * HEAD, -reduced[i] * w->inverse[slot], reduced, i + 1);
        }
    }
}

/* Sets target to the multipliers of the equalities for the answer's nu. */
static void solve_target(mpc_solver *w) {
    for (int slot = 0; slot < w->count; slot++) {
        w->target[slot] =
            (dot(w->answer.multiplier, w->reduced[slot], HEAD) - w->reduced[slot][HEAD]) * w->inverse[slot];
    }
    back_substitute(w, w->target);
}
