/* ambifix_resolve(): from a filter's arrays to /par, and from its answer to the filter's terms. */
#include <stdlib.h>
#include <string.h>

#include "rover.h"

static const char *complaint_about(const ambifix_filter *filter, const ambifix_signal *signals,
                                   int count)
{
    if (!filter || !filter->x || !filter->P) return "The filter, its x or its P is NULL.";
    if (filter->position < 0 || filter->p > filter->n || filter->position > filter->p - 3)
        return "The position must be three of the first p states, and p at most n.";
    const char *complaint = ambifix_epoch_complaint(filter->time_s, signals, count);
    for (int i = 0; i < count && !complaint; i++) {
        if (signals[i].index < filter->p || signals[i].index >= filter->n)
            return "A signal's index must be from p to n - 1.";
        complaint = ambifix_name_complaint(signals[i].satellite);
    }
    return complaint;
}

/* Fills `states` with the parameters that are in use, the position first, and returns their count.
 * A state with no variance, such as an absent satellite's delay, is unused. */
static int choose_parameters(const ambifix_filter *filter, int *states)
{
    int count = 0;
    for (int i = 0; i < 3; i++) states[count++] = filter->position + i;
    for (int i = 0; i < filter->p; i++) {
        int is_position = i >= filter->position && i < filter->position + 3;
        if (!is_position && filter->P[(size_t)i * ((size_t)filter->n + 1)] != 0)
            states[count++] = i;
    }
    return count;
}

/* The entries of a column-major `matrix` in these rows and columns, row by row. */
static void write_block(ambifix_text *json, const char *name, const double *matrix, int n,
                        const int *rows, int height, const int *columns, int width)
{
    double *block = malloc((size_t)height * (size_t)width * sizeof *block), *next = block;
    if (!block) {
        json->failed = 1;
        return;
    }
    for (int i = 0; i < height; i++)
        for (int j = 0; j < width; j++)
            *next++ = matrix[(size_t)rows[i] + (size_t)columns[j] * (size_t)n];
    ambifix_text_format(json, "%s", name);
    ambifix_json_pack(json, block, (size_t)(next - block));
    free(block);
}

/* `states` has the `p` parameters, and then the `n` ambiguities. */
static void write_floats(ambifix_text *json, const ambifix_filter *filter, const int *states, int p,
                         int n)
{
    const int *own = states + p, first = 0, size = filter->n;
    write_block(json, "{\"ambiguities\":", filter->x, size, own, n, &first, 1);
    write_block(json, ",\"covariance\":", filter->P, size, own, n, own, n);
    write_block(json, ",\"parameters\":{\"values\":", filter->x, size, states, p, &first, 1);
    write_block(json, ",\"covariance\":", filter->P, size, states, p, states, p);
    write_block(json, ",\"cross_covariance\":", filter->P, size, states, p, own, n);
    ambifix_text_format(json, "},\"position\":[0,1,2]");
}

/* The filter's state and covariance, with those of the answer where it has them. */
static void merge(const ambifix_filter *filter, const int *states, const ambifix_arrays *answer,
                  double *x, double *P)
{
    size_t size = (size_t)filter->n, all = (size_t)filter->p, p = answer->p;
    memcpy(x, filter->x, size * sizeof *x);
    for (size_t j = 0; j < all; j++) memcpy(P + j * all, filter->P + j * size, all * sizeof *P);
    for (size_t i = 0; i < answer->n; i++) x[states[p + i]] = answer->ambiguities[i];
    for (size_t i = 0; i < p; i++) {
        x[states[i]] = answer->estimate[i];
        for (size_t j = 0; j < p; j++)
            P[(size_t)states[i] + (size_t)states[j] * all] = answer->covariance[i * p + j];
    }
}

static ambifix_status ask(ambifix_rover *rover, const ambifix_filter *filter,
                          const ambifix_signal *signals, int count, ambifix_result *result)
{
    int n = rover->now.n;
    size_t size = (size_t)filter->n, all = (size_t)filter->p;
    int *states = malloc((all + (size_t)n) * sizeof *states);
    int p = states ? choose_parameters(filter, states) : 0;
    free(rover->state);
    rover->state = malloc((size + all * all) * sizeof *rover->state);
    if (!states || !rover->state || !ambifix_make_arrays(&rover->arrays, n, p, count)) {
        free(states);
        return ambifix_give_up(rover, AMBIFIX_UNAVAILABLE, "Memory ran out.", result);
    }
    for (int i = 0; i < n; i++) states[p + i] = signals[rover->now.phases[i].given].index;
    write_floats(&rover->request, filter, states, p, n);
    ambifix_status status = ambifix_ask(rover, "/par", filter->time_s, result);
    if (status == AMBIFIX_ANSWERED) {
        merge(filter, states, &rover->arrays, rover->state, rover->state + size);
        result->x = rover->state;
        result->P = rover->state + size;
    }
    free(states);
    return status;
}

ambifix_status ambifix_resolve(ambifix_rover *rover, const ambifix_filter *filter,
                               const ambifix_signal *signals, int count, ambifix_result *result)
{
    if (!ambifix_start_epoch(rover, result)) return AMBIFIX_REFUSED;
    const char *complaint = complaint_about(filter, signals, count);
    for (int i = 0; i < count && !complaint; i++)
        if (!(signals[i].flags & AMBIFIX_HALF_CYCLE))
            ambifix_add_phase(&rover->now, signals + i, i);
    ambifix_note_phases(rover);
    if (complaint) return ambifix_give_up(rover, AMBIFIX_REFUSED, complaint, result);
    if (!ambifix_has_integers(&rover->now))
        return ambifix_give_up(rover, AMBIFIX_NOTHING_TO_ASK,
                               "The signals are too few to form an integer.", result);
    return ask(rover, filter, signals, count, result);
}
