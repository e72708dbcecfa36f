#include "rover.h"

#include <limits.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_ALERT_LIMIT 0.3
#define MEMORY_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_="

ambifix_rover *ambifix_open(const ambifix_options *options)
{
    const ambifix_options defaults = {0};
    ambifix_rover *rover = calloc(1, sizeof *rover);
    if (!rover) return NULL;
    if (!options) options = &defaults;
    rover->alert_limit = options->alert_limit > 0 ? options->alert_limit : DEFAULT_ALERT_LIMIT;
    rover->alert_limit = fmin(fmax(rover->alert_limit, 1e-9), 1e12); /* As the service takes it. */
    /* A stored memory may end in a line break. The service warns of any other damage. */
    const char *memory = options->memory ? options->memory : "";
    ambifix_text_add(&rover->memory, memory, strspn(memory, MEMORY_LETTERS));
    if (!rover->memory.failed && (rover->connection = ambifix_connect(options))) return rover;
    ambifix_close(rover);
    return NULL;
}

void ambifix_close(ambifix_rover *rover)
{
    if (!rover) return;
    ambifix_disconnect(rover->connection);
    ambifix_history_resize(&rover->history, 0);
    free(rover->id.data);
    free(rover->memory.data);
    free(rover->request.data);
    free(rover->answer.data);
    free(rover->message.data);
    free(rover->arrays.ambiguities);
    free(rover->state);
    free(rover);
}

const char *ambifix_memory(const ambifix_rover *rover)
{
    return rover->memory.data;
}

int ambifix_fixed_in_a_row(const ambifix_rover *rover)
{
    return rover ? rover->fixed_in_a_row : 0;
}

int ambifix_has_warning(const ambifix_rover *rover, const char *code)
{
    if (!rover || !rover->is_answered) return 0;
    const char *warnings = ambifix_json_member(rover->answer.data, "warnings"), *each;
    for (int i = 0; (each = ambifix_json_item(warnings, i)); i++)
        if (ambifix_json_is_text(ambifix_json_member(each, "code"), code)) return 1;
    return 0;
}

int ambifix_set_id(ambifix_rover *rover, const char *id)
{
    if (!rover) return 0;
    ambifix_text_clear(&rover->id);
    if (id) ambifix_text_add(&rover->id, id, strlen(id));
    return !rover->id.failed;
}

int ambifix_keep_requests(ambifix_rover *rover, int count)
{
    return rover && ambifix_history_resize(&rover->history, count);
}

int ambifix_write_requests(const ambifix_rover *rover, const char *path)
{
    return rover && ambifix_history_write(&rover->history, path);
}

int ambifix_start_epoch(ambifix_rover *rover, ambifix_result *result)
{
    *result = (ambifix_result){.message = "The handle is NULL."};
    result->protection_level = result->horizontal_level = result->vertical_level = INFINITY;
    if (!rover) return 0;
    rover->now.n = 0;
    rover->is_answered = 0;
    ambifix_text_clear(&rover->request);
    ambifix_text_clear(&rover->message);
    return 1;
}

void ambifix_note_phases(ambifix_rover *rover)
{
    if (rover->has_started) ambifix_carry_slips(&rover->now, &rover->before);
    rover->has_started = 1;
    rover->before.n = rover->now.n;
    memcpy(rover->before.phases, rover->now.phases, (size_t)rover->now.n * sizeof(ambifix_phase));
}

static ambifix_status finish(ambifix_rover *rover, ambifix_status status, ambifix_result *result)
{
    result->message = rover->message.failed ? "Memory ran out." : rover->message.data;
    return status;
}

ambifix_status ambifix_give_up(ambifix_rover *rover, ambifix_status status, const char *cause,
                               ambifix_result *result)
{
    ambifix_text_format(&rover->message, "%s", cause);
    return finish(rover, status, result);
}

/* Adds the last fields, and posts the request. */
static long post(ambifix_rover *rover, const char *route)
{
    ambifix_text *json = &rover->request;
    if (rover->alert_limit != DEFAULT_ALERT_LIMIT) {
        ambifix_text_format(json, ",\"alert_limit\":");
        ambifix_json_write_number(json, rover->alert_limit);
    }
    ambifix_text_format(json, ",\"memory\":\"");
    ambifix_text_add(json, rover->memory.data, rover->memory.size);
    ambifix_text_format(json, "\"}");
    if (json->failed) {
        ambifix_text_format(&rover->message, "Memory ran out.");
        return 0;
    }
    ambifix_history_add(&rover->history, json);
    return ambifix_post(rover->connection, route, json, &rover->answer, &rover->message);
}

static int take_answer(ambifix_rover *rover, ambifix_result *result)
{
    const char *answer = rover->answer.data;
    ambifix_text memory = {0};
    if (!ambifix_json_string(ambifix_json_member(answer, "memory"), &memory) ||
        strspn(memory.data, MEMORY_LETTERS) != memory.size ||
        !ambifix_read_answer(answer, &rover->now, rover->alert_limit, &rover->arrays, result)) {
        free(memory.data);
        return 0;
    }
    free(rover->memory.data);
    rover->memory = memory;
    ambifix_json_string(ambifix_json_member(answer, "explanation"), &rover->message);
    for (int i = 0; i < rover->before.n; i++) rover->before.phases[i].slipped = 0;
    if (!result->fixed)
        rover->fixed_in_a_row = 0;
    else if (rover->fixed_in_a_row < INT_MAX)
        rover->fixed_in_a_row++;
    rover->is_answered = 1;
    return 1;
}

static ambifix_status status_of(ambifix_rover *rover, long http, ambifix_result *result)
{
    ambifix_text *message = &rover->message;
    if (http == 0) return AMBIFIX_UNAVAILABLE;
    if (http == 200) {
        if (take_answer(rover, result)) return AMBIFIX_ANSWERED;
        ambifix_text_format(message, "The answer is not one of ambifix's, or it is impossible.");
        return AMBIFIX_UNAVAILABLE;
    }
    if (!ambifix_json_string(ambifix_json_member(rover->answer.data, "detail"), message))
        ambifix_text_format(message, "The service answered with the status %ld.", http);
    /* A proxy may give a 404 during a deployment. */
    int is_passing = http >= 500 || http == 404 || http == 408 || http == 429;
    return is_passing ? AMBIFIX_UNAVAILABLE : AMBIFIX_REFUSED;
}

ambifix_status ambifix_ask(ambifix_rover *rover, const char *route, double time_s,
                           ambifix_result *result)
{
    if (!ambifix_begin(rover->connection, &rover->message))
        return finish(rover, AMBIFIX_UNAVAILABLE, result);

    ambifix_text *json = &rover->request;
    ambifix_text_format(json, ",\"time_s\":");
    ambifix_json_write_number(json, time_s);
    ambifix_write_phases(json, &rover->now);
    if (rover->id.size > 0) {
        ambifix_text_format(json, ",\"id\":");
        ambifix_json_write_string(json, rover->id.data);
    }
    long http = post(rover, route);
    ambifix_status status = finish(rover, status_of(rover, http, result), result);
    ambifix_end(rover->connection, status == AMBIFIX_UNAVAILABLE ? result->message : NULL);
    return status;
}
