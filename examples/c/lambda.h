#ifndef AMBIFIX_LAMBDA_H
#define AMBIFIX_LAMBDA_H

/* The m best integer vectors for the n floats a with the n x n covariance Q.
 *
 * F (n x m, column-major) gets the vectors and s (m) their squared norms, best first. Returns 0,
 * or -1 if the input is refused, the service is out of reach, or the answer is not proven.
 */
#ifndef AMBIFIX_NO_LAMBDA
int lambda(int n, int m, const double *a, const double *Q, double *F, double *s);
#endif

/* One epoch's float solution. Matrices are column-major, as in RTKLIB. */
typedef struct {
    int n;                     /* ambiguities */
    const double *a, *Q;       /* their floats, and their n x n covariance */
    const char *const *labels; /* their names, such as "G07-G08:f1" */
    int p;                     /* real parameters, of which the first three are the position */
    const double *b, *Qb;      /* their floats, and their p x p covariance */
    const double *Qab;         /* their p x n covariance with the ambiguities: RTKLIB's Qab */
    double time_s;             /* on any scale of seconds */
} ambifix_epoch;

typedef struct {
    int accepted, n_fixed;
    double probability;      /* that every fixed value is true */
    double protection_level; /* of the position; infinite if nothing was fixed */
} ambifix_decision;

/* Fixes what can be trusted. `fixed` (p) gets the parameters, which are the floats if nothing was.
 *
 * Keep one `*memory` for each rover: NULL at first, replaced by each call, and passed to free() in
 * the end. Returns 0, or -1 if the input is refused or the service is out of reach.
 */
int ambifix_par(const ambifix_epoch *epoch, char **memory, double *fixed, ambifix_decision *decision);

#endif
