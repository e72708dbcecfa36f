/* A small RTK engine on RTKLIB, with ambifix after each epoch.
 *
 * Usage: engine ROVER BASE ORBITS X Y Z [SETTING=VALUE ...]
 * Each line has the call's status, RTKLIB's status, x, y, z, the level, the probability, the ratio
 * and the message.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "ambifix_rtklib.h"

/* RTKLIB leaves these three to the program. */
int showmsg(const char *format, ...)
{
    return format == NULL;
}

void settspan(gtime_t start, gtime_t end)
{
    (void)start, (void)end;
}

void settime(gtime_t time)
{
    (void)time;
}

static rtk_t rtk;
static nav_t nav;

int main(int count, char **arguments)
{
    obs_t observations = {0};
    for (int i = 1; i <= 3; i++) readrnx(arguments[i], i % 3, "", &observations, &nav, NULL);
    sortobs(&observations);
    uniqnav(&nav);

    prcopt_t options;
    resetsysopts();
    for (int i = 7; i < count; i++) {
        char *value = strchr(arguments[i], '=');
        *value++ = '\0';
        str2opt(searchopt(arguments[i], sysopts), value);
    }
    getsysopts(&options, NULL, NULL);
    for (int i = 0; i < 3; i++) options.rb[i] = atof(arguments[4 + i]);
    rtkinit(&rtk, &options);

    ambifix_options patient = {.timeout_ms = 60000}; /* The machine may be busy. */
    ambifix_rover *rover = ambifix_open(&patient);
    const obsd_t *data = observations.data;
    for (int first = 0, last = 0; first < observations.n; first = last) {
        while (last < observations.n && timediff(data[last].time, data[first].time) < DTTOL) last++;
        rtkpos(&rtk, data + first, last - first, &nav);
        ambifix_result result;
        ambifix_status status = ambifix_rtklib_result(rover, &rtk, &nav, &result);
        printf("%d %d %.4f %.4f %.4f %g %g %g %s\n", status, rtk.sol.stat, rtk.sol.rr[0],
               rtk.sol.rr[1], rtk.sol.rr[2], result.protection_level, result.probability,
               rtk.sol.ratio, result.message);
    }
    ambifix_close(rover);
    return 0;
}
