/* From a filter's arrays to a request for /par. core/ambifix/engines/signals.py has the same rules.
 */
#ifndef AMBIFIX_REQUEST_H
#define AMBIFIX_REQUEST_H

#include "ambifix.h"
#include "json.h"

#define AMBIFIX_MOST_SIGNALS 512

typedef struct {
    char label[24], group[24];
    int given; /* its place in the caller's list */
    int state; /* its place in the filter's state */
    int is_fdma, channel;
    int slipped; /* at this epoch, or since the last answer */
} ambifix_phase;

/* What is sent of an epoch. */
typedef struct {
    int n;
    ambifix_phase phases[AMBIFIX_MOST_SIGNALS];
} ambifix_phases;

/* The cause if the arguments cannot be used, or else NULL. */
const char *ambifix_complaint(const ambifix_filter *filter, const ambifix_signal *signals,
                              int count);

void ambifix_choose_phases(const ambifix_signal *signals, int count, ambifix_phases *chosen);
int ambifix_has_integers(const ambifix_phases *chosen);

/* Fills `states` (p) with the parameters that are in use, and returns their count. */
int ambifix_choose_parameters(const ambifix_filter *filter, int *states);

/* `states` has the `p` parameters, and then the phases' ambiguities. */
void ambifix_write_request(ambifix_text *json, const ambifix_filter *filter, const int *states,
                           int p, const ambifix_phases *chosen, const char *memory);

#endif
