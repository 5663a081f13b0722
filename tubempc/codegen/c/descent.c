/* A start for Wolfe's method on a large zonotope, from the dual problem
 *
 *     minimise nu'T nu/2 - nu'(from - center) + sum |g'nu|.
 *
 * That is quadratic between the kinks where nu is normal to a generator. The descent keeps nu on the kinks
 * of a few free generators, and minimises exactly along a line across any number of others. */

/* What marks says of a generator during a line search. */
enum { FIXED, FREE, KINK };

static inline const real *generator(int z, int i) {
    return set_generators + set_first_generators[z] + i * DIMENSION(z);
}

static int worth_trying(int z, const mpc_hint *h, real distance, int round) {
    const int n = DIMENSION(z);
    return set_descends[z] && distance > NEAR_TUBE * set_sizes[z] &&
           (round >= WOLFE_ROUNDS || dot(h->multiplier, h->multiplier, n) > 0);
}

/* Keeps nu on a generator's kink from now on, unless the generator depends on the free ones. */
static void make_free(mpc_search *s, int z, mpc_hint *h, int i) {
    const int n = DIMENSION(z);
    real column[STATES];
    copy(column, generator(z, i), n);
    solve_lower(s->root, column, n);
    if (!qr_add(&s->face, column, n)) {
        return;
    }
    h->free[h->free_count++] = i;
    add_scaled(s->rest, s->signs[i], generator(z, i), n);
}

/* Takes the sides and the factors from the hint. */
static void start_descent(mpc_search *s, int z, mpc_hint *h, const real *from) {
    const int n = DIMENSION(z);
    const int count = h->free_count;
    difference(s->rest, from, set_centers + z * STATES, n);
    for (int i = 0; i < set_generator_counts[z]; i++) {
        s->signs[i] = dot(generator(z, i), h->multiplier, n) < 0 ? -1 : 1;
        add_scaled(s->rest, -s->signs[i], generator(z, i), n);
    }
    h->free_count = 0;
    s->face.count = 0;
    for (int slot = 0; slot < count; slot++) {
        make_free(s, z, h, h->free[slot]);
    }
    clear(s->whitened, n);
    for (int i = 0; i < n; i++) {
        add_scaled(s->whitened, h->multiplier[i], s->root + i * n, i);
        s->whitened[i] += h->multiplier[i] / s->root[i * n + i];
    }
}

/* Fixes the free generator whose share is most beyond 1 in size, and reports whether there was one. */
static int release(mpc_search *s, int z, mpc_hint *h) {
    int worst = -1;
    real largest = 1;
    for (int slot = 0; slot < h->free_count; slot++) {
        if (!(ABS(s->shares[slot]) <= largest)) {
            worst = slot;
            largest = ABS(s->shares[slot]);
        }
    }
    if (worst < 0) {
        return 0;
    }
    const int i = h->free[worst];
    s->signs[i] = s->shares[worst] < 0 ? -1 : 1;
    add_scaled(s->rest, -s->signs[i], generator(z, i), DIMENSION(z));
    qr_remove(&s->face, worst, DIMENSION(z));
    for (int slot = worst + 1; slot < h->free_count; slot++) {
        h->free[slot - 1] = h->free[slot];
    }
    h->free_count--;
    return 1;
}

/* Returns where along the line generator i changes side, if it ever does, and sets how fast it falls. */
static inline real kink_of(const mpc_search *s, int z, const mpc_hint *h, int i, real *fall) {
    *fall = -s->signs[i] * dot(generator(z, i), s->direction, DIMENSION(z));
    return *fall > 0 ? larger(s->signs[i] * dot(generator(z, i), h->multiplier, DIMENSION(z)), 0) / *fall : INFINITE;
}

/* Marks the generators that change side before limit, and counts them. */
static int find_kinks(mpc_search *s, int z, const mpc_hint *h, real limit) {
    const int n = DIMENSION(z);
    int count = 0;
    real end[STATES];
    copy(end, h->multiplier, n);
    add_scaled(end, limit, s->direction, n);
    memset(s->marks, FIXED, sizeof s->marks);
    for (int slot = 0; slot < h->free_count; slot++) {
        s->marks[h->free[slot]] = FREE;
    }
    for (int i = 0; i < set_generator_counts[z]; i++) {
        real fall;
        if (s->marks[i] == FIXED && s->signs[i] * dot(generator(z, i), end, n) < 0 &&
            kink_of(s, z, h, i, &fall) < limit) {
            s->marks[i] = KINK;
            count++;
        }
    }
    return count;
}

/* Moves nu towards the minimum of the present quadratic piece, by at most *reach, and sets the next reach.
 * It reports whether it got there without meeting a kink. */
static int descend_line(mpc_search *s, int z, mpc_hint *h, real *change, real *reach) {
    const int n = DIMENSION(z);
    difference(change, change, s->whitened, n);
    const real curvature = dot(change, change, n);
    const real limit = smaller(*reach / SQRT(curvature), 1);
    copy(s->direction, change, n);
    solve_upper(s->root, s->direction, n);
    const int kinks = find_kinks(s, z, h, limit);
    /* The slope at t is (t - 1) curvature plus the rises so far, so it is zero at end. */
    real end = 1;
    real step = limit;
    for (int round = 0; round < kinks; round++) {
        int first = -1;
        real at = step;
        real rise = 0;
        for (int i = 0; i < set_generator_counts[z]; i++) {
            if (s->marks[i] != KINK) {
                continue;
            }
            real fall;
            const real place = kink_of(s, z, h, i, &fall);
            if (place < at) {
                first = i;
                at = place;
                rise = 2 * fall;
            }
        }
        if (first < 0) {
            break;
        }
        end -= rise / curvature;
        if (end <= at) {
            step = at;
            make_free(s, z, h, first);
            break;
        }
        step = smaller(limit, end);
        add_scaled(s->rest, 2 * s->signs[first], generator(z, first), n);
        s->signs[first] = s->signs[first] < 0 ? 1 : -1;
        s->marks[first] = FIXED;
    }
    add_scaled(h->multiplier, step, s->direction, n);
    add_scaled(s->whitened, step, change, n);
    *reach = larger(REACH_GROWTH * step * SQRT(curvature), *reach / REACH_GROWTH);
    return kinks == 0 && limit == 1;
}

/* Sets the candidate to the nearest point of the set, or reports that it gave up. Without a warm start it begins at
 * guess. */
static int descend(mpc_search *s, int z, mpc_hint *h, const real *from, const real *guess) {
    const int n = DIMENSION(z);
    for (int i = 0; i < n; i++) {
        if (s->root[i * n + i] > MAX_STIFFNESS) {
            return 0;
        }
    }
    if (dot(h->multiplier, h->multiplier, n) == 0) {
        copy(h->multiplier, guess, n);
    }
    start_descent(s, z, h, from);
    real reach = FIRST_REACH * SQRT(dot(s->whitened, s->whitened, n));
    real residual[STATES];
    for (int round = 0; round < DESCENTS_PER_STATE * n && s->allowance > 0 && h->free_count < n; round++) {
        copy(residual, s->rest, n);
        solve_lower(s->root, residual, n);
        least_squares(&s->face, residual, s->shares, n);
        s->allowance--;
        if (!descend_line(s, z, h, residual, &reach) || release(s, z, h)) {
            continue;
        }
        difference(s->candidate, from, s->rest, n);
        for (int slot = 0; slot < h->free_count; slot++) {
            add_scaled(s->candidate, s->shares[slot], generator(z, h->free[slot]), n);
        }
        return 1;
    }
    clear(h->multiplier, n);
    h->free_count = 0;
    return 0;
}
