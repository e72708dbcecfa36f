#include "answer.h"

#include <math.h>
#include <stdlib.h>

int ambifix_make_arrays(ambifix_arrays *arrays, int n, int p, int count)
{
    free(arrays->ambiguities);
    ambifix_arrays a = {.n = (size_t)n, .p = (size_t)p, .count = (size_t)count};
    a.ambiguities = calloc(a.n * (2 + a.count + a.n) + a.p * (1 + a.p), sizeof(double));
    if (a.ambiguities) {
        a.estimate = a.ambiguities + a.n;
        a.covariance = a.estimate + a.p;
        a.values = a.covariance + a.p * a.p;
        a.combinations = a.values + a.n;
        a.scratch = a.combinations + a.n * a.count;
    }
    *arrays = a;
    return a.ambiguities != NULL;
}

static int read_finite(const char *object, const char *name, double *numbers, size_t count)
{
    if (!ambifix_json_numbers(ambifix_json_member(object, name), numbers, count)) return 0;
    for (size_t i = 0; i < count; i++)
        if (!isfinite(numbers[i])) return 0;
    return 1;
}

static double number_or(const char *object, const char *name, double otherwise)
{
    double number;
    return read_finite(object, name, &number, 1) ? number : otherwise;
}

/* Returns how many combinations are fixed, or -1. */
static int read_combinations(const char *answer, const ambifix_phases *sent,
                             const ambifix_arrays *a)
{
    double stated = number_or(answer, "n_fixed", -1);
    if (stated < 0 || stated > (double)a->n) return -1;
    size_t fixed = (size_t)stated;
    if (!read_finite(answer, "values", a->values, fixed) ||
        !read_finite(answer, "combinations", a->scratch, fixed * a->n))
        return -1;
    for (size_t k = 0; k < fixed; k++)
        for (size_t i = 0; i < a->n; i++)
            a->combinations[k * a->count + (size_t)sent->phases[i].given] =
                a->scratch[k * a->n + i];
    return (int)fixed;
}

static int is_possible(const ambifix_result *read, const ambifix_arrays *a, int may_be_fixed)
{
    int sound = read->n_fixed >= 0 && read->accepted == (read->n_fixed > 0);
    sound &= read->probability >= 0 && read->probability <= 1 && read->ratio >= 0;
    sound &= read->protection_level >= 0;
    sound &= read->horizontal_level >= 0 && read->vertical_level >= 0;
    if (!read->fixed) return sound;
    for (size_t i = 0; i < 3; i++) sound &= a->covariance[i * (a->p + 1)] >= 0;
    return sound && may_be_fixed;
}

int ambifix_read_answer(const char *answer, const ambifix_phases *sent, double alert_limit,
                        const ambifix_arrays *a, ambifix_result *result)
{
    const char *estimate = ambifix_json_member(answer, "estimate");
    if (!read_finite(answer, "ambiguities", a->ambiguities, a->n) ||
        !read_finite(estimate, "values", a->estimate, a->p) ||
        !read_finite(estimate, "covariance", a->covariance, a->p * a->p))
        return 0;
    ambifix_result read = {
        .accepted = ambifix_json_is_true(ambifix_json_member(answer, "accepted")),
        .probability = number_or(answer, "probability", 0),
        .protection_level = number_or(estimate, "protection_level", INFINITY),
        .horizontal_level = number_or(estimate, "horizontal_level", INFINITY),
        .vertical_level = number_or(estimate, "vertical_level", INFINITY),
        .ratio = number_or(answer, "ratio", 0),
        .n_fixed = read_combinations(answer, sent, a),
        .combinations = a->combinations,
        .values = a->values,
    };
    const char *status = ambifix_json_member(estimate, "status");
    if (!status) return 0;
    int may_be_fixed = read.accepted && read.protection_level <= alert_limit;
    read.fixed = ambifix_json_is_text(status, "fixed");
    if (!is_possible(&read, a, may_be_fixed)) return 0;
    *result = read;
    return 1;
}
