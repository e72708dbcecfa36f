/* ambifix in the place of RTKLIB-EX's own ambiguity resolution. Compile this with your engine.
 *
 *     ambifix_rover *rover = ambifix_open(NULL);   once, with pos2-armode = off
 *     ambifix_rtklib(rover, &rtk, &nav);           after each rtkpos()
 */
#include <math.h>

#include "ambifix.h"
#include "rtklib.h"

ambifix_status ambifix_rtklib(ambifix_rover *rover, rtk_t *rtk, const nav_t *nav)
{
    ambifix_signal signals[MAXOBS * NFREQ];
    int count = 0, solved = rtk->sol.stat == SOLQ_FLOAT || rtk->sol.stat == SOLQ_FIX;
    for (int index = rtk->na; solved && index < rtk->nx && count < MAXOBS * NFREQ; index++) {
        int band = (index - rtk->na) / MAXSAT, sat = (index - rtk->na) % MAXSAT + 1;
        const ssat_t *ssat = rtk->ssat + sat - 1;
        if (rtk->x[index] == 0 || !ssat->vsat[band]) continue;
        ambifix_signal *signal = signals + count++;
        *signal =
            (ambifix_signal){.index = index, .band = band + 1, .flags = ssat->slip[band] & 3u};
        satno2id(sat, signal->satellite);
        if (ssat->sys == SYS_GLO)
            signal->channel = (int)lround((sat2freq(sat, CODE_L1C, nav) - FREQ1_GLO) / DFRQ1_GLO);
    }

    ambifix_result result;
    int p = rtk->opt.dynamics ? 6 : 3; /* The position, and any velocity. */
    ambifix_filter filter = {.n = rtk->nx,
                             .x = rtk->x,
                             .P = rtk->P,
                             .p = p,
                             .time_s = (double)rtk->sol.time.time + rtk->sol.time.sec};
    ambifix_status status = ambifix_resolve(rover, &filter, signals, count, &result);
    /* RTKLIB does not notice a variance far below zero. A position of zero makes it restart. */
    for (int i = 0; i < 3; i++)
        if (rtk->P[i * (rtk->nx + 1)] < -1) rtk->x[0] = rtk->x[1] = rtk->x[2] = 0;
    if (status != AMBIFIX_ANSWERED) return status; /* result.message says why. */

    static const int row[] = {0, 1, 2, 0, 1, 2}, column[] = {0, 1, 2, 1, 2, 0};
    for (int i = 0; i < p; i++) rtk->sol.rr[i] = result.x[i];
    for (int k = 0; k < 6; k++) {
        rtk->sol.qr[k] = (float)result.P[row[k] + column[k] * p];
        if (p > 3) rtk->sol.qv[k] = (float)result.P[3 + row[k] + (3 + column[k]) * p];
    }
    rtk->sol.stat = result.fixed ? SOLQ_FIX : SOLQ_FLOAT;
    rtk->sol.ratio = (float)fmin(result.ratio, 999.9);
    return status;
}
