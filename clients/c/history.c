#include "history.h"

#include <stdio.h>
#include <stdlib.h>

int ambifix_history_resize(ambifix_history *history, int size)
{
    for (int i = 0; i < history->size; i++) free(history->requests[i].data);
    free(history->requests);
    *history = (ambifix_history){0};
    if (size <= 0) return 1;
    history->requests = calloc((size_t)size, sizeof *history->requests);
    if (history->requests) history->size = size;
    return history->requests != NULL;
}

void ambifix_history_add(ambifix_history *history, const ambifix_text *request)
{
    if (history->size == 0) return;
    ambifix_text *place = history->requests + history->oldest;
    ambifix_text_clear(place);
    ambifix_text_add(place, request->data, request->size);
    history->oldest = (history->oldest + 1) % history->size;
}

int ambifix_history_write(const ambifix_history *history, const char *path)
{
    FILE *file = fopen(path, "wb");
    if (!file) return 0;
    int failed = 0;
    for (int i = 0; i < history->size; i++) {
        const ambifix_text *request = history->requests + (history->oldest + i) % history->size;
        if (request->size > 0) failed |= fprintf(file, "%s\n", request->data) < 0;
    }
    failed |= fclose(file) != 0;
    return !failed;
}
