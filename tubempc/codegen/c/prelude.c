#include "mpc.h"

#include <math.h>
#include <string.h>

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "-ffast-math and -Ofast remove the checks for NaN; compile this file without them"
#endif

/* C++ lacks the keyword, but its compilers all have this one. */
#ifdef __cplusplus
#define restrict __restrict
#endif

/* Indices and counts are of type int. */
typedef char int_must_have_32_bits[sizeof(int) >= 4 ? 1 : -1];

typedef mpc_real real;

#if SINGLE
#define SQRT sqrtf

#define ABS fabsf
#else
/* Where this does not compile, generate the code with --float. */
typedef char double_must_have_64_bits[sizeof(double) == 8 ? 1 : -1];

#define SQRT sqrt

#define ABS fabs
#endif

#define INFINITE ((real)INFINITY)

/* @data */
