/* A connection to the service, which is kept alive, and is left alone for a while after a failure.
 */
#ifndef AMBIFIX_HTTP_H
#define AMBIFIX_HTTP_H

#include "ambifix.h"
#include "json.h"

typedef struct ambifix_connection ambifix_connection;

ambifix_connection *ambifix_connect(const ambifix_options *options, const char *route);
void ambifix_disconnect(ambifix_connection *connection);

/* Fills `answer` with the body of a 200, or else `message` with the cause. */
ambifix_status ambifix_post(ambifix_connection *connection, const ambifix_text *request,
                            ambifix_text *answer, ambifix_text *message);

#endif
