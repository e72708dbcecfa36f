/* A rover's handle, and one epoch: ask the service, and put its answer into the filter's terms. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "ambifix.h"
#include "http.h"
#include "request.h"

#define DEFAULT_ALERT_LIMIT 0.3
#define MEMORY_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_="

struct ambifix_rover {
    ambifix_connection *connection;
    double alert_limit;
    ambifix_text memory, request, answer, message;
    ambifix_phases now, before; /* Those of this epoch, and of the one before. */
    int has_started;
    int *states;     /* What is sent: the parameters, and then the ambiguities. */
    double *numbers; /* All the arrays of a result. */
};

/* One epoch's sizes, and its share-out of the rover's `numbers`. */
typedef struct {
    const ambifix_filter *filter;
    size_t p, n, count; /* the parameters and the phases that are sent, and the caller's signals */
    double *x, *P, *combinations, *values, *received;
} epoch;

ambifix_rover *ambifix_open(const ambifix_options *options)
{
    const ambifix_options defaults = {0};
    ambifix_rover *rover = calloc(1, sizeof *rover);
    if (!rover) return NULL;
    if (!options) options = &defaults;
    rover->alert_limit = options->alert_limit > 0 ? options->alert_limit : DEFAULT_ALERT_LIMIT;
    /* A stored memory may end in a line break. The service warns of any other damage. */
    const char *memory = options->memory ? options->memory : "";
    ambifix_text_add(&rover->memory, memory, strspn(memory, MEMORY_LETTERS));
    if (!rover->memory.failed && (rover->connection = ambifix_connect(options, "/par")))
        return rover;
    ambifix_close(rover);
    return NULL;
}

void ambifix_close(ambifix_rover *rover)
{
    if (!rover) return;
    ambifix_disconnect(rover->connection);
    void *owned[] = {rover->memory.data,
                     rover->request.data,
                     rover->answer.data,
                     rover->message.data,
                     rover->states,
                     rover->numbers,
                     rover};
    for (size_t i = 0; i < sizeof owned / sizeof *owned; i++) free(owned[i]);
}

const char *ambifix_memory(const ambifix_rover *rover)
{
    return rover->memory.data;
}

/* A slip is flagged once, so it is kept in mind through epochs that get no answer. A phase that
 * was absent may have slipped unseen. */
static void carry_slips(ambifix_rover *rover)
{
    for (int i = 0; i < rover->now.n && rover->has_started; i++) {
        ambifix_phase *phase = rover->now.phases + i;
        int unbroken = 0;
        for (int j = 0; j < rover->before.n; j++) {
            const ambifix_phase *earlier = rover->before.phases + j;
            unbroken |= !earlier->slipped && !strcmp(earlier->label, phase->label);
        }
        phase->slipped |= !unbroken;
    }
    rover->has_started = 1;
    rover->before.n = rover->now.n;
    memcpy(rover->before.phases, rover->now.phases, (size_t)rover->now.n * sizeof(ambifix_phase));
}

static int make_room(ambifix_rover *rover, epoch *e)
{
    size_t states = (size_t)e->filter->n, all = (size_t)e->filter->p, most = all + e->n;
    free(rover->states);
    free(rover->numbers);
    rover->states = malloc(most * sizeof(int));
    rover->numbers =
        calloc(states + all * all + e->n * (e->count + 1) + most * most, sizeof(double));
    if (!rover->states || !rover->numbers) return 0;
    e->x = rover->numbers, e->P = e->x + states, e->combinations = e->P + all * all;
    e->values = e->combinations + e->n * e->count, e->received = e->values + e->n;
    return 1;
}

static double number_or(const char *object, const char *name, double otherwise)
{
    double number;
    return ambifix_json_numbers(ambifix_json_member(object, name), &number, 1) ? number : otherwise;
}

static int receive(const char *object, const char *name, const epoch *e, size_t count)
{
    return ambifix_json_numbers(ambifix_json_member(object, name), e->received, count);
}

/* The filter's state and covariance, with those of the answer where it has them. */
static int read_state(const char *answer, const int *states, const epoch *e)
{
    const char *estimate = ambifix_json_member(answer, "estimate");
    size_t size = (size_t)e->filter->n, all = (size_t)e->filter->p;
    memcpy(e->x, e->filter->x, size * sizeof *e->x);
    for (size_t j = 0; j < all; j++)
        memcpy(e->P + j * all, e->filter->P + j * size, all * sizeof *e->P);

    if (!receive(answer, "ambiguities", e, e->n)) return 0;
    for (size_t i = 0; i < e->n; i++) e->x[states[e->p + i]] = e->received[i];
    if (!receive(estimate, "values", e, e->p)) return 0;
    for (size_t i = 0; i < e->p; i++) e->x[states[i]] = e->received[i];
    if (!receive(estimate, "covariance", e, e->p * e->p)) return 0;
    for (size_t i = 0; i < e->p; i++)
        for (size_t j = 0; j < e->p; j++)
            e->P[(size_t)states[i] + (size_t)states[j] * all] = e->received[i * e->p + j];
    return 1;
}

/* Returns how many combinations are fixed, or -1. */
static int read_combinations(const char *answer, const ambifix_phase *phases, const epoch *e)
{
    double stated = number_or(answer, "n_fixed", -1);
    if (stated < 0 || stated > (double)e->n) return -1;
    size_t fixed = (size_t)stated;
    if (!ambifix_json_numbers(ambifix_json_member(answer, "values"), e->values, fixed) ||
        !receive(answer, "combinations", e, fixed * e->n))
        return -1;
    for (size_t k = 0; k < fixed; k++)
        for (size_t i = 0; i < e->n; i++)
            e->combinations[k * e->count + (size_t)phases[i].given] = e->received[k * e->n + i];
    return (int)fixed;
}

static int read_answer(ambifix_rover *rover, const epoch *e, ambifix_result *result)
{
    const char *answer = rover->answer.data, *estimate = ambifix_json_member(answer, "estimate");
    int n_fixed = read_combinations(answer, rover->now.phases, e);
    ambifix_text memory = {0};
    ambifix_text_clear(&memory);
    if (n_fixed < 0 || !read_state(answer, rover->states, e) ||
        !ambifix_json_string(ambifix_json_member(answer, "memory"), &memory)) {
        free(memory.data);
        return 0;
    }
    free(rover->memory.data);
    rover->memory = memory;
    ambifix_json_string(ambifix_json_member(answer, "explanation"), &rover->message);
    *result = (ambifix_result){
        .accepted = ambifix_json_is_true(ambifix_json_member(answer, "accepted")),
        .probability = number_or(answer, "probability", 0),
        .protection_level = number_or(estimate, "protection_level", INFINITY),
        .horizontal_level = number_or(estimate, "horizontal_level", INFINITY),
        .vertical_level = number_or(estimate, "vertical_level", INFINITY),
        .ratio = number_or(answer, "ratio", 0),
        .x = e->x,
        .P = e->P,
        .n_fixed = n_fixed,
        .combinations = e->combinations,
        .values = e->values,
    };
    result->fixed = result->accepted && result->protection_level <= rover->alert_limit;
    return 1;
}

static ambifix_status give_up(ambifix_rover *rover, ambifix_status status, const char *cause)
{
    ambifix_text_format(&rover->message, "%s", cause);
    return status;
}

static ambifix_status ask(ambifix_rover *rover, const ambifix_filter *filter,
                          const ambifix_signal *signals, int count, ambifix_result *result)
{
    const char *complaint = ambifix_complaint(filter, signals, count);
    ambifix_choose_phases(signals, complaint ? 0 : count, &rover->now);
    carry_slips(rover);
    if (complaint) return give_up(rover, AMBIFIX_REFUSED, complaint);
    if (!ambifix_has_integers(&rover->now))
        return give_up(rover, AMBIFIX_NOTHING_TO_ASK,
                       "The signals are too few to form an integer.");

    epoch e = {.filter = filter, .n = (size_t)rover->now.n, .count = (size_t)count};
    if (!make_room(rover, &e)) return give_up(rover, AMBIFIX_UNAVAILABLE, "Memory ran out.");
    e.p = (size_t)ambifix_choose_parameters(filter, rover->states);
    for (size_t i = 0; i < e.n; i++) rover->states[e.p + i] = rover->now.phases[i].state;
    ambifix_write_request(&rover->request, filter, rover->states, (int)e.p, &rover->now,
                          rover->memory.data);
    if (rover->request.failed) return give_up(rover, AMBIFIX_UNAVAILABLE, "Memory ran out.");

    ambifix_status status =
        ambifix_post(rover->connection, &rover->request, &rover->answer, &rover->message);
    if (status != AMBIFIX_ANSWERED) return status;
    if (!read_answer(rover, &e, result))
        return give_up(rover, AMBIFIX_UNAVAILABLE, "The answer is not one of ambifix's /par.");
    for (int i = 0; i < rover->before.n; i++) rover->before.phases[i].slipped = 0;
    return AMBIFIX_ANSWERED;
}

ambifix_status ambifix_resolve(ambifix_rover *rover, const ambifix_filter *filter,
                               const ambifix_signal *signals, int count, ambifix_result *result)
{
    *result = (ambifix_result){.message = "The handle is NULL."};
    result->protection_level = result->horizontal_level = result->vertical_level = INFINITY;
    if (!rover) return AMBIFIX_REFUSED;
    ambifix_text_clear(&rover->message);
    ambifix_status status = ask(rover, filter, signals, count, result);
    result->message = rover->message.failed ? "Memory ran out." : rover->message.data;
    return status;
}
