/* A rover's handle, and the steps of an epoch that both routes share. */
#ifndef AMBIFIX_ROVER_H
#define AMBIFIX_ROVER_H

#include "ambifix.h"
#include "answer.h"
#include "history.h"
#include "http.h"
#include "phases.h"

#define AMBIFIX_MOST_DIRECTIONS 256

typedef struct {
    char satellite[8];
    double time_s, azimuth, elevation;
} ambifix_direction;

struct ambifix_rover {
    ambifix_connection *connection;
    double alert_limit;
    ambifix_text id, memory, request, answer, message;
    ambifix_history history;
    ambifix_phases now, before; /* Those of this epoch, and of the one before. */
    ambifix_arrays arrays;
    double *state; /* The x and P of ambifix_resolve(). */
    ambifix_direction directions[AMBIFIX_MOST_DIRECTIONS];
    int has_started;
    int is_answered; /* Whether the last call was. */
    int fixed_in_a_row;
};

/* Empties `result` and the list of this epoch's phases. Returns 0 if there is no handle. */
int ambifix_start_epoch(ambifix_rover *rover, ambifix_result *result);

/* Call it once the phases are listed, at every epoch, also if nothing is asked. */
void ambifix_note_phases(ambifix_rover *rover);

/* Ends an epoch without asking. */
ambifix_status ambifix_give_up(ambifix_rover *rover, ambifix_status status, const char *cause,
                               ambifix_result *result);

/* Completes the rover's request, which holds the route's own fields, and sends it. The answer goes
 * into `result` and the rover's arrays, which must have been made. */
ambifix_status ambifix_ask(ambifix_rover *rover, const char *route, double time_s,
                           ambifix_result *result);

#endif
