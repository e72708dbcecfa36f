/* Reading the service's answer. Nothing in it is trusted until it has been checked. */
#ifndef AMBIFIX_ANSWER_H
#define AMBIFIX_ANSWER_H

#include "ambifix.h"
#include "phases.h"

/* The arrays of an answer, in one block that starts at `ambiguities`. */
typedef struct {
    size_t n, p, count; /* the phases and the parameters that were sent, and the caller's signals */
    double *ambiguities;  /* (n) */
    double *estimate;     /* (p), of which the first three are the position */
    double *covariance;   /* (p x p) */
    double *values;       /* (up to n) */
    double *combinations; /* (up to n x count) */
    double *scratch;      /* (n x n) */
} ambifix_arrays;

/* Frees the old block, and makes one of zeros. Returns 0 if memory ran out. */
int ambifix_make_arrays(ambifix_arrays *arrays, int n, int p, int count);

/* Fills the arrays, and all of `result` but x, P and the message. Returns 0, and leaves `result` as
 * it was, if this is no answer or holds an impossible value. */
int ambifix_read_answer(const char *answer, const ambifix_phases *sent, double alert_limit,
                        const ambifix_arrays *arrays, ambifix_result *result);

#endif
