/* ambifix_track(): from an engine's residuals to /track. */
#include <math.h>
#include <string.h>

#include "rover.h"

/* A satellite crosses half a degree in this time. */
#define DIRECTION_LASTS_S 60.0

enum { PHASES, CODES, WAVELENGTHS, AZIMUTHS, ELEVATIONS, CN0, COLUMNS };
static const char *const NAMES[COLUMNS] = {"phases",   "codes",      "wavelengths",
                                           "azimuths", "elevations", "cn0"};
typedef double table[COLUMNS][AMBIFIX_MOST_SIGNALS];

static const char *complaint_about(const ambifix_setup *setup, const ambifix_residual *residuals,
                                   int count)
{
    if (!setup) return "The setup is NULL.";
    if (!isfinite(setup->age_s + setup->known_length + setup->length_sigma))
        return "age_s, known_length and length_sigma must be finite.";
    const char *complaint = ambifix_epoch_complaint(setup->time_s, residuals, count);
    for (int i = 0; i < count && !complaint; i++)
        complaint = ambifix_name_complaint(residuals[i].satellite);
    return complaint;
}

/* The satellite's direction, from this residual or from a recent one. NULL if there is none. */
static const ambifix_direction *direction_of(ambifix_rover *rover, const ambifix_residual *residual,
                                             double time_s)
{
    ambifix_direction *own = NULL, *spare = NULL;
    for (int i = 0; i < AMBIFIX_MOST_DIRECTIONS && !own; i++) {
        ambifix_direction *each = rover->directions + i;
        if (!*each->satellite || fabs(time_s - each->time_s) > DIRECTION_LASTS_S)
            spare = spare ? spare : each;
        else if (!strcmp(each->satellite, residual->satellite))
            own = each;
    }
    if (isnan(residual->azimuth + residual->elevation)) return own;
    if (!own && !(own = spare)) own = rover->directions; /* No sky has so many satellites. */
    *own = (ambifix_direction){"", time_s, residual->azimuth, residual->elevation};
    memcpy(own->satellite, residual->satellite, sizeof own->satellite);
    return own;
}

static void add_residual(ambifix_rover *rover, const ambifix_residual *residual, int given,
                         double time_s, table columns)
{
    const ambifix_direction *direction = direction_of(rover, residual, time_s);
    if (!direction) return;
    int row = rover->now.n;
    columns[PHASES][row] = residual->flags & AMBIFIX_HALF_CYCLE ? NAN : residual->phase;
    columns[CODES][row] = residual->code;
    columns[WAVELENGTHS][row] = residual->wavelength;
    columns[AZIMUTHS][row] = direction->azimuth;
    columns[ELEVATIONS][row] = direction->elevation;
    columns[CN0][row] = residual->cn0;

    ambifix_signal signal = {0, "", residual->band, residual->channel, residual->flags};
    memcpy(signal.satellite, residual->satellite, sizeof signal.satellite);
    if (isnan(columns[PHASES][row])) signal.flags |= AMBIFIX_SLIP; /* Its arc has ended. */
    ambifix_add_phase(&rover->now, &signal, given);
}

static void write_setup(ambifix_text *json, const ambifix_setup *setup)
{
    ambifix_text_format(json, "{\"rover_position\":");
    ambifix_json_pack(json, setup->rover_position, 3);
    ambifix_text_format(json, ",\"base_position\":");
    ambifix_json_pack(json, setup->base_position, 3);
    ambifix_text_format(json, ",\"age_s\":");
    ambifix_json_write_number(json, setup->age_s);
    if (setup->base_id) ambifix_text_format(json, ",\"base_id\":%d", setup->base_id);
    if (setup->is_static) ambifix_text_format(json, ",\"static\":true");
    if (setup->known_length > 0) {
        ambifix_text_format(json, ",\"known_length\":{\"length\":");
        ambifix_json_write_number(json, setup->known_length);
        ambifix_text_format(json, ",\"sigma\":");
        ambifix_json_write_number(json, setup->length_sigma);
        ambifix_text_format(json, "}");
    }
}

ambifix_status ambifix_track(ambifix_rover *rover, const ambifix_setup *setup,
                             const ambifix_residual *residuals, int count, ambifix_result *result)
{
    if (!ambifix_start_epoch(rover, result)) return AMBIFIX_REFUSED;
    table columns;
    const char *complaint = complaint_about(setup, residuals, count);
    for (int i = 0; i < count && !complaint; i++)
        add_residual(rover, residuals + i, i, setup->time_s, columns);
    ambifix_note_phases(rover);
    int n = rover->now.n;
    if (complaint) return ambifix_give_up(rover, AMBIFIX_REFUSED, complaint, result);
    if (n == 0)
        return ambifix_give_up(rover, AMBIFIX_NOTHING_TO_ASK, "There are no signals.", result);
    if (!ambifix_make_arrays(&rover->arrays, n, 3, count))
        return ambifix_give_up(rover, AMBIFIX_UNAVAILABLE, "Memory ran out.", result);

    write_setup(&rover->request, setup);
    for (int column = 0; column < COLUMNS; column++) {
        ambifix_text_format(&rover->request, ",\"%s\":", NAMES[column]);
        ambifix_json_pack(&rover->request, columns[column], (size_t)n);
    }
    ambifix_status status = ambifix_ask(rover, "/track", setup->time_s, result);
    if (status == AMBIFIX_ANSWERED) {
        result->x = rover->arrays.estimate;
        result->P = rover->arrays.covariance;
    }
    return status;
}
