#include "phases.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define NAME_LETTERS "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789"
#define FDMA_BANDS 2

const char *ambifix_epoch_complaint(double time_s, const void *list, int count)
{
    if (!(fabs(time_s) < 1e12)) return "time_s must be finite, and below 1e12.";
    if (count < 0 || count > AMBIFIX_MOST_SIGNALS || (count && !list))
        return "There must be a list of 0 to 512 signals.";
    return NULL;
}

const char *ambifix_name_complaint(const char satellite[8])
{
    if (!memchr(satellite, 0, 8) || !*satellite || satellite[strspn(satellite, NAME_LETTERS)])
        return "A signal's satellite must be 1 to 7 letters and digits, such as G07.";
    return NULL;
}

/* Some makes of receiver track these half a cycle off the other satellites of BeiDou. */
static int is_geostationary(const char *satellite)
{
    int number = atoi(satellite + 1);
    return satellite[0] == 'C' && (number <= 5 || (number >= 59 && number <= 63));
}

void ambifix_add_phase(ambifix_phases *chosen, const ambifix_signal *signal, int given)
{
    const char *name = signal->satellite;
    ambifix_phase *phase = chosen->phases + chosen->n++;
    *phase = (ambifix_phase){
        .given = given,
        .is_fdma = name[0] == 'R' && signal->band <= FDMA_BANDS,
        .channel = signal->channel,
        .slipped = (signal->flags & AMBIFIX_SLIP) != 0,
    };
    snprintf(phase->label, sizeof phase->label, "%.7s:f%d", name, signal->band);
    snprintf(phase->group, sizeof phase->group, "%c%s:f%d", name[0],
             is_geostationary(name) ? "G" : "", signal->band);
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

void ambifix_carry_slips(ambifix_phases *now, const ambifix_phases *before)
{
    for (ambifix_phase *phase = now->phases; phase < now->phases + now->n; phase++) {
        int unbroken = 0;
        for (int j = 0; j < before->n; j++) {
            const ambifix_phase *earlier = before->phases + j;
            unbroken |= !earlier->slipped && !strcmp(earlier->label, phase->label);
        }
        phase->slipped |= !unbroken;
    }
}

void ambifix_write_phases(ambifix_text *json, const ambifix_phases *chosen)
{
    const ambifix_phase *phases = chosen->phases;
    int n = chosen->n;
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
