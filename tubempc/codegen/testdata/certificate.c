/* Tries the check of a certificate on every row, and on every pair of rows, for the state in its arguments. It prints
 * how many of those prove that there is no plan, and then the result of a step from that state. */
#include <stdio.h>
#include <stdlib.h>

#include "mpc.c"

static mpc_state state;

static int proves(mpc_row first, mpc_row second, real weight) {
    const real weights[2] = {1, weight};
    load(&state, first);
    state.solver.count = 1;
    load(&state, second);
    state.solver.count = 0;
    return proves_infeasible(&state, 2, weights);
}

int main(int count, char **arguments) {
    real x[STATES] = {0};
    real u[INPUTS];
    int proofs = 0;
    for (int i = 0; i < STATES && i + 1 < count; i++) {
        x[i] = (real)atof(arguments[i + 1]);
    }
    mpc_init(&state);
    begin_solve(&state.solver, warm_start(&state, x), 0);
    form_point(&state);
    for (int i = 0; i < HORIZON * STAGE_ROWS; i++) {
        for (int j = 0; j < HORIZON * STAGE_ROWS; j++) {
            const mpc_row first = row_at(i / STAGE_ROWS, i % STAGE_ROWS);
            proofs += proves(first, row_at(j / STAGE_ROWS, j % STAGE_ROWS), i == j ? 0 : 1);
        }
    }
    mpc_init(&state);
    printf("%d %d\n", proofs, mpc_step(&state, x, u));
    return 0;
}
