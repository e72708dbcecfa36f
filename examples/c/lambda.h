#ifndef AMBIFIX_LAMBDA_H
#define AMBIFIX_LAMBDA_H

/* The m best integer vectors for the n floats a with the n x n covariance Q.
 *
 * F (n x m, column-major) gets the vectors and s (m) their squared norms, best first. Returns 0,
 * or -1 if the input is refused, the service is out of reach, or the answer is not proven.
 */
int lambda(int n, int m, const double *a, const double *Q, double *F, double *s);

#endif
