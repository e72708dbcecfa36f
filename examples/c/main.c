#include <stdio.h>

#include "lambda.h"

int main(void)
{
    const double a[] = {1.05, 1.30}, Q[] = {53.4, 38.4, 38.4, 28.0};
    double F[4], s[2];
    if (lambda(2, 2, a, Q, F, s)) {
        fputs("No answer. Is the service running?\n", stderr);
        return 1;
    }
    printf("best %.0f %.0f, ratio %.2f\n", F[0], F[1], s[1] / s[0]);
    return 0;
}
