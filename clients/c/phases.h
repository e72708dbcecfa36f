/* An epoch's signals, as both routes name them. core/ambifix/engines/signals.py has the same rules.
 */
#ifndef AMBIFIX_PHASES_H
#define AMBIFIX_PHASES_H

#include "ambifix.h"
#include "json.h"

#define AMBIFIX_MOST_SIGNALS 512

typedef struct {
    char label[24], group[24];
    int given; /* its place in the caller's list */
    int is_fdma, channel;
    int slipped; /* at this epoch, or since the last answer */
} ambifix_phase;

/* What is sent of an epoch. */
typedef struct {
    int n;
    ambifix_phase phases[AMBIFIX_MOST_SIGNALS];
} ambifix_phases;

/* These give the cause if the arguments cannot be used, or else NULL. */
const char *ambifix_epoch_complaint(double time_s, const void *list, int count);
const char *ambifix_name_complaint(const char satellite[8]);

/* Adds the signal that has the place `given` in the caller's list. Its `index` is not read. */
void ambifix_add_phase(ambifix_phases *chosen, const ambifix_signal *signal, int given);

int ambifix_has_integers(const ambifix_phases *chosen);

/* A slip is flagged once, so it is kept in mind through epochs that get no answer. A phase that was
 * absent may have slipped unseen. This marks both in `now`. */
void ambifix_carry_slips(ambifix_phases *now, const ambifix_phases *before);

/* Writes labels, groups, channels and slipped, each after a comma. */
void ambifix_write_phases(ambifix_text *json, const ambifix_phases *chosen);

#endif
