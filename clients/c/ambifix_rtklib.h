/* ambifix in the place of RTKLIB's own ambiguity resolution. Compile rtklib_adapter.c with your
 * engine, and with the same -D flags, since they change the size of rtk_t.
 *
 *     ambifix_rover *rover = ambifix_open(NULL);   once, with pos2-armode = off
 *     ambifix_rtklib(rover, &rtk, &nav);           after each rtkpos()
 */
#ifndef AMBIFIX_RTKLIB_H
#define AMBIFIX_RTKLIB_H

#include "ambifix.h"
#include "rtklib.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Writes the position, its covariance, the status and the ratio to rtk->sol. Without an answer,
 * rtk->sol is as RTKLIB left it. Options that cannot work give AMBIFIX_REFUSED, and the cause is
 * then printed once on standard error. */
ambifix_status ambifix_rtklib(ambifix_rover *rover, rtk_t *rtk, const nav_t *nav);

/* The same, which also gives the levels, the probability and the message. It prints nothing. */
ambifix_status ambifix_rtklib_result(ambifix_rover *rover, rtk_t *rtk, const nav_t *nav,
                                     ambifix_result *result);

#ifdef __cplusplus
}
#endif

#endif
