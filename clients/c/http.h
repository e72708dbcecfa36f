/* A connection to the service, which is kept alive, and is left alone after repeated failures.
 * service/ambifix_service/wire/pacing.py has the same rule. */
#ifndef AMBIFIX_HTTP_H
#define AMBIFIX_HTTP_H

#include "ambifix.h"
#include "json.h"

typedef struct ambifix_connection ambifix_connection;

ambifix_connection *ambifix_connect(const ambifix_options *options);
void ambifix_disconnect(ambifix_connection *connection);

/* Starts an epoch's deadline. Returns 0, with the cause in `message`, during a pause. */
int ambifix_begin(ambifix_connection *connection, ambifix_text *message);

/* Fills `answer` with the body, and returns the HTTP status. If there is no answer by the deadline,
 * it returns 0 with the cause in `message`. */
long ambifix_post(ambifix_connection *connection, const char *route, const ambifix_text *request,
                  ambifix_text *answer, ambifix_text *message);

/* Notes how the epoch went. `failure` is its cause, or NULL if the service did its part. */
void ambifix_end(ambifix_connection *connection, const char *failure);

#endif
