/* A rover's last requests, kept so that a bad fix can be replayed. */
#ifndef AMBIFIX_HISTORY_H
#define AMBIFIX_HISTORY_H

#include "json.h"

/* A ring. Start from zeros. */
typedef struct {
    ambifix_text *requests;
    int size, oldest;
} ambifix_history;

/* Forgets all, and makes room for `size` requests. Returns 0 if memory ran out. */
int ambifix_history_resize(ambifix_history *history, int size);
void ambifix_history_add(ambifix_history *history, const ambifix_text *request);
int ambifix_history_write(const ambifix_history *history, const char *path);

#endif
