#include "request.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NAME_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
#define FDMA_BANDS 2

const char *ambifix_complaint(const ambifix_filter *filter, const ambifix_signal *signals,
                              int count)
{
    if (!filter || !filter->x || !filter->P) return "The filter, its x or its P is NULL.";
    if (filter->position < 0 || filter->p > filter->n || filter->position > filter->p - 3)
        return "The position must be three of the first p states, and p at most n.";
    if (!(fabs(filter->time_s) < 1e12)) return "time_s must be finite, and below 1e12.";
    if (count < 0 || count > AMBIFIX_MOST_SIGNALS || (count && !signals))
        return "There must be a list of 0 to 512 signals.";
    for (const ambifix_signal *signal = signals; count > 0; signal++, count--) {
        const char *name = signal->satellite;
        if (signal->index < filter->p || signal->index >= filter->n)
            return "A signal's index must be from p to n - 1.";
        if (!memchr(name, 0, sizeof signal->satellite) || !*name ||
            name[strspn(name, NAME_LETTERS)])
            return "A signal's satellite must be 1 to 7 letters and digits, such as G07.";
    }
    return NULL;
}

/* Some makes of receiver track these half a cycle off the other satellites of BeiDou. */
static int is_geostationary(const char *satellite)
{
    int number = atoi(satellite + 1);
    return satellite[0] == 'C' && (number <= 5 || (number >= 59 && number <= 63));
}

void ambifix_choose_phases(const ambifix_signal *signals, int count, ambifix_phases *chosen)
{
    chosen->n = 0;
    for (int i = 0; i < count; i++) {
        const ambifix_signal *signal = signals + i;
        const char *name = signal->satellite;
        if (signal->flags & AMBIFIX_HALF_CYCLE) continue;
        ambifix_phase *phase = chosen->phases + chosen->n++;
        *phase = (ambifix_phase){
            .given = i,
            .state = signal->index,
            .is_fdma = name[0] == 'R' && signal->band <= FDMA_BANDS,
            .channel = signal->channel,
            .slipped = (signal->flags & AMBIFIX_SLIP) != 0,
        };
        snprintf(phase->label, sizeof phase->label, "%.7s:f%d", name, signal->band);
        snprintf(phase->group, sizeof phase->group, "%c%s:f%d", name[0],
                 is_geostationary(name) ? "G" : "", signal->band);
    }
}

int ambifix_has_integers(const ambifix_phases *chosen)
{
    for (int i = 0; i < chosen->n; i++) {
        int others = 0;
        for (int j = 0; j < i; j++)
            others += !strcmp(chosen->phases[i].group, chosen->phases[j].group);
        if (others > chosen->phases[i].is_fdma) return 1;
    }
    return 0;
}

int ambifix_choose_parameters(const ambifix_filter *filter, int *states)
{
    /* The position goes first. A state with no variance, as an absent satellite's delay, is unused.
     */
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

static void write_lists(ambifix_text *json, const ambifix_phase *phases, int n)
{
    for (int i = 0; i < n; i++)
        ambifix_text_format(json, "%s\"%s\"", i ? "," : ",\"labels\":[", phases[i].label);
    for (int i = 0; i < n; i++)
        ambifix_text_format(json, "%s\"%s\"", i ? "," : "],\"groups\":[", phases[i].group);
    for (int i = 0; i < n; i++)
        ambifix_text_format(json, phases[i].is_fdma ? "%s%d" : "%snull",
                            i ? "," : "],\"channels\":[", phases[i].channel);
    ambifix_text_format(json, "],\"slipped\":[");
    for (int i = 0, listed = 0; i < n; i++)
        if (phases[i].slipped) ambifix_text_format(json, "%s%d", listed++ ? "," : "", i);
    ambifix_text_format(json, "]");
}

void ambifix_write_request(ambifix_text *json, const ambifix_filter *filter, const int *states,
                           int p, const ambifix_phases *chosen, const char *memory)
{
    const int *own = states + p, first = 0, n = chosen->n, size = filter->n;
    ambifix_text_clear(json);
    write_block(json, "{\"ambiguities\":", filter->x, size, own, n, &first, 1);
    write_block(json, ",\"covariance\":", filter->P, size, own, n, own, n);
    write_block(json, ",\"parameters\":{\"values\":", filter->x, size, states, p, &first, 1);
    write_block(json, ",\"covariance\":", filter->P, size, states, p, states, p);
    write_block(json, ",\"cross_covariance\":", filter->P, size, states, p, own, n);
    /* Whole microseconds need no decimal point, which would depend on the locale. */
    ambifix_text_format(json, "},\"position\":[0,1,2],\"time_s\":%.0fe-6,\"memory\":\"%s\"",
                        filter->time_s * 1e6, memory);
    write_lists(json, chosen->phases, n);
    ambifix_text_format(json, "}");
}
