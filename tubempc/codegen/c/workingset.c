/* The working set: independent rows [F H]z = b, held as equalities, with the factors LDL' of their Gram matrix.
 * F is their part on the start. A soft row has its softness added to its diagonal entry. data holds [F b], reduced is
 * L^-1 of that, and inverse is 1/D. */

/* The strictly lower part of L is packed by rows. */
static inline real *lower_row(mpc_solver *w, int i) {
    return w->lower + i * (i - 1) / 2;
}

/* Brings reduced up to date from row first on. */
static void reduce_from(mpc_solver *w, int first) {
    for (int i = first; i < w->count; i++) {
        const real *l = lower_row(w, i);
        real row[START + 1];
        copy(row, w->data[i], START + 1);
        for (int j = 0; j < i; j++) {
            add_scaled(row, -l[j], w->reduced[j], START + 1);
        }
        copy(w->reduced[i], row, START + 1);
    }
}

/* Returns the softness of a working row, or of the one that was factored last. */
static inline real softness_at(const mpc_state *s, int slot) {
    return constraints_softness(s, s->solver.rows[slot]);
}

/* Puts a row in the next slot, with its data and its norm, and leaves its products with the others in work. */
static void load(mpc_state *s, mpc_row r) {
    mpc_solver *w = &s->solver;
    const int slot = w->count;
    w->rows[slot] = r;
    clear(w->data[slot], START);
    w->norms[slot] = constraints_products(s, r, w->work, w->data[slot]);
    w->norms[slot] += softness_at(s, slot);
}

/* Takes what the working rows explain off the vector whose products with them are in work. It adds that to the next row
 * of L, and returns what is left of the squared norm. */
static real project_out(mpc_solver *w, real norm) {
    real *products = w->work;
    real *last = lower_row(w, w->count);
    for (int i = 0; i < w->count; i++) {
        products[i] -= dot(lower_row(w, i), products, i);
        const real share = products[i] * w->inverse[i];
        last[i] += share;
        norm -= products[i] * share;
    }
    return norm;
}

/* Completes the factors for the row in the next slot. */
static void accept_row(mpc_solver *w, real lambda, real pivot) {
    const int slot = w->count++;
    w->lambda[slot] = lambda;
    w->inverse[slot] = 1 / pivot;
    reduce_from(w, slot);
}

/* Appends a row with its multiplier. If the row depends on the others it reports 0, and leaves it in the next slot. */
static int add(mpc_state *s, mpc_row r, real lambda) {
    mpc_solver *w = &s->solver;
    load(s, r);
    clear(lower_row(w, w->count), w->count);
    const real pivot = project_out(w, w->norms[w->count]);
    if (!(pivot > CANCELLED_PIVOT * w->norms[w->count]) || w->count >= w->capacity) {
        return 0;
    }
    accept_row(w, lambda, pivot);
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
        copy(w->data[i], w->data[i + 1], START + 1);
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

/* Sets target to the weights (-p, 1), where p gives the combination of the working rows that is nearest to the next
 * row. */
static void dependence(mpc_solver *w) {
    copy(w->target, lower_row(w, w->count), w->count);
    scale(w->target, -1, w->count);
    back_substitute(w, w->target);
    w->target[w->count] = 1;
}

/* Moves multiplier along those weights, which changes no z, until that of a working row is spent. It returns that row
 * or -1, and adds to *lambda what has moved to the next row. A row with a negligible share takes no part. */
static int spend_multiplier(mpc_solver *w, real negligible, real *lambda) {
    int slot = -1;
    real step = INFINITE;
    for (int i = 0; i < w->count; i++) {
        const real weight = w->target[i];
        const int takes_part =
            weight < 0 && weight * weight * w->norms[i] > negligible * negligible * w->norms[w->count];
        if (takes_part && larger(w->lambda[i], 0) / -weight < step) {
            slot = i;
            step = larger(w->lambda[i], 0) / -weight;
        }
    }
    if (slot >= 0) {
        add_scaled(w->lambda, step, w->target, w->count);
        *lambda += step;
    }
    return slot;
}

/* Describes the solutions of the equalities for each multiplier nu of the set constraint: the start is origin + T nu,
 * and |z|^2 = base + nu'T nu. It leaves the lower triangle of T in the query's metric, and x - origin in its from. */
static void eliminate(mpc_solver *w) {
    w->base = 0;
    set_identity(w->query.metric, START);
    copy(w->query.from, w->x, START);
    /* The error of T, times a large nu, can hide a violated row, which would be dropped as soon as it is added. So the
     * correction stays. */
    if (SINGLE) {
        add_scaled(w->query.from, 1, w->bias, START);
    }
    for (int slot = 0; slot < w->count; slot++) {
        const real *reduced = w->reduced[slot];
        const real scaled = reduced[START] * w->inverse[slot];
        w->base += scaled * reduced[START];
        add_scaled(w->query.from, -scaled, reduced, START);
        for (int i = 0; i < START; i++) {
            add_scaled(w->query.metric + i * START, -reduced[i] * w->inverse[slot], reduced, i + 1);
        }
    }
}

/* Sets target to the multipliers of the equalities for the answer's nu. */
static void solve_target(mpc_solver *w) {
    for (int slot = 0; slot < w->count; slot++) {
        w->target[slot] =
            (dot(w->answer.multiplier, w->reduced[slot], START) - w->reduced[slot][START]) * w->inverse[slot];
    }
    back_substitute(w, w->target);
}
