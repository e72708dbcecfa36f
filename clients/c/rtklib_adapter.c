/* The adapter for RTKLIB-EX, its forerunner demo5, and RTKLIB 2.4.3. It is C99, as they are.
 * core/ambifix/engines/rtklib_state.py has the same rules. */
#include <math.h>
#include <stdio.h>

#include "ambifix_rtklib.h"

#define MOST_SIGNALS (MAXOBS * NFREQ)
#define AUTOCAL 2 /* Of pos2-gloarmode. RTKLIB 2.4.3 has no name for it. */
/* In m². Round-off leaves a variance of -0.02 without harm. From here on, it soon spoils all. */
#define DIVERGING (-1.0)

/* Only RTKLIB-EX lacks SNR_UNIT, and only it says which code each band holds. */
#if !defined(SNR_UNIT)
#define CN0(ssat, band) ((ssat)->snr_rover[band])
#define CODE(ssat, band) ((uint8_t)(ssat)->code[band][0])
#define HAS_KNOWN_BANDS(opt) 1
#else
#ifdef PMODE_STATIC_START
#define CN0(ssat, band) ((ssat)->snr_rover[band] * SNR_UNIT)
#else
#define CN0(ssat, band) ((ssat)->snr[band] * SNR_UNIT)
#endif
#define CODE(ssat, band) usual_code((ssat)->sys, band)
/* BeiDou's first band may be either of two carriers. */
#define HAS_KNOWN_BANDS(opt) (!((opt)->navsys & SYS_CMP))

static uint8_t usual_code(int system, int band)
{
    for (uint8_t code = 1; code <= MAXCODE; code++)
        if (code2idx(system, code) == band) return code;
    return CODE_NONE;
}
#endif

static const char *complaint_about(const prcopt_t *opt)
{
    if (opt->mode < PMODE_KINEMA || opt->mode > PMODE_FIXED)
        return "pos1-posmode must be one with a base station, such as kinematic or static.";
    if (opt->ionoopt == IONOOPT_IFLC)
        return "pos1-ionoopt is dual-freq, whose ambiguities are no integers. Choose another.";
    if (opt->modear == ARMODE_FIXHOLD)
        return "pos2-armode is fix-and-hold, whose floats prove nothing. Set it to off.";
    return NULL;
}

/* Whether they hold nothing that RTKLIB estimates but the position, floats and ionosphere. */
static int has_plain_residuals(const prcopt_t *opt)
{
    return opt->modear == ARMODE_OFF && opt->mode != PMODE_FIXED && opt->glomodear != AUTOCAL &&
           opt->tropopt < TROPOPT_EST && HAS_KNOWN_BANDS(opt);
}

static int is_static(const prcopt_t *opt)
{
#ifdef PMODE_STATIC_START
    if (opt->mode == PMODE_STATIC_START) return 1;
#endif
    return opt->mode == PMODE_STATIC;
}

static double time_of(const rtk_t *rtk)
{
    return (double)rtk->sol.time.time + rtk->sol.time.sec;
}

static int satellite_of(const rtk_t *rtk, const ambifix_signal *signal)
{
    return (signal->index - rtk->na) % MAXSAT + 1;
}

/* The phases of this epoch. The ambiguities follow the other states, band by band. */
static int list_signals(const rtk_t *rtk, const nav_t *nav, ambifix_signal *signals)
{
    int count = 0, stat = rtk->sol.stat;
    /* RTKLIB-EX calls an epoch DGPS if it has under four phases on the first band. */
    if (stat != SOLQ_FLOAT && stat != SOLQ_FIX && stat != SOLQ_DGPS) return 0;
    for (int index = rtk->na; index < rtk->nx && count < MOST_SIGNALS; index++) {
        int band = (index - rtk->na) / MAXSAT;
        ambifix_signal signal = {index, "", band + 1, 0, 0};
        int sat = satellite_of(rtk, &signal);
        const ssat_t *ssat = rtk->ssat + sat - 1;
        /* `slip` loses the base's half-cycle flag while its epoch repeats, and `half` does not. */
        if (rtk->x[index] == 0 || !ssat->vsat[band] || !ssat->half[band]) continue;
        if (ssat->slip[band] & LLI_SLIP) signal.flags = AMBIFIX_SLIP;
        satno2id(sat, signal.satellite);
        if (ssat->sys == SYS_GLO) {
            double frequency = sat2freq(sat, CODE_L1C, nav);
            if (frequency == 0) continue;
            signal.channel = (int)lround((frequency - FREQ1_GLO) / DFRQ1_GLO);
        }
        signals[count++] = signal;
    }
    return count;
}

/* RTKLIB writes 0 for the reference's code, and for a code that is missing. So a zero is believed
 * only if it is the one zero of its system and band. */
static int has_code(const rtk_t *rtk, const ambifix_signal *signals, int count, int own)
{
    int band = signals[own].band - 1;
    const ssat_t *ssat = rtk->ssat + satellite_of(rtk, signals + own) - 1;
    if (ssat->resp[band] != 0) return 1;
    for (int i = 0; i < count; i++) {
        const ssat_t *other = rtk->ssat + satellite_of(rtk, signals + i) - 1;
        int is_alike = signals[i].band == band + 1 && other->sys == ssat->sys;
        if (i != own && is_alike && other->resp[band] == 0) return 0;
    }
    return 1;
}

static ambifix_status track(ambifix_rover *rover, const rtk_t *rtk, const ambifix_signal *signals,
                            int count, ambifix_result *result)
{
    ambifix_residual residuals[MOST_SIGNALS];
    int used = 0;
    for (int i = 0; i < count; i++) {
        const ambifix_signal *signal = signals + i;
        int band = signal->band - 1, sat = satellite_of(rtk, signal);
        const ssat_t *ssat = rtk->ssat + sat - 1;
        double frequency = code2freq(ssat->sys, CODE(ssat, band), signal->channel);
        if (frequency == 0) continue;
        ambifix_residual *residual = residuals + used++;
        satno2id(sat, residual->satellite);
        residual->band = signal->band;
        residual->channel = signal->channel;
        residual->flags = signal->flags;
        residual->wavelength = CLIGHT / frequency;
        /* RTKLIB's residuals are the reference's less this satellite's, without the ambiguities. */
        residual->phase = residual->wavelength * rtk->x[signal->index] - ssat->resc[band];
        residual->code = has_code(rtk, signals, count, i) ? -ssat->resp[band] : NAN;
        /* It clears the directions when its single-point solution fails. */
        residual->azimuth = ssat->azel[0] * R2D;
        residual->elevation = ssat->azel[1] > 0 ? ssat->azel[1] * R2D : NAN;
        residual->cn0 = CN0(ssat, band);
    }
    ambifix_setup setup = {
        .time_s = time_of(rtk),
        .rover_position = {rtk->x[0], rtk->x[1], rtk->x[2]},
        .base_position = {rtk->rb[0], rtk->rb[1], rtk->rb[2]},
        .age_s = rtk->sol.age,
        .is_static = is_static(&rtk->opt),
        .known_length = rtk->opt.baseline[0],
        .length_sigma = rtk->opt.baseline[1],
    };
    return ambifix_track(rover, &setup, residuals, used, result);
}

/* `p` is 3 for the position, or 6 with the velocity. */
static void write_solution(sol_t *sol, const ambifix_result *result, int p)
{
    static const int row[] = {0, 1, 2, 0, 1, 2}, column[] = {0, 1, 2, 1, 2, 0};
    for (int i = 0; i < p; i++) sol->rr[i] = result->x[i];
    for (int k = 0; k < 6; k++) {
        sol->qr[k] = (float)result->P[row[k] + column[k] * p];
        if (p > 3) sol->qv[k] = (float)result->P[3 + row[k] + (3 + column[k]) * p];
    }
    if (result->fixed || sol->stat != SOLQ_DGPS) sol->stat = result->fixed ? SOLQ_FIX : SOLQ_FLOAT;
    sol->ratio = (float)fmin(result->ratio, 999.9);
}

/* RTKLIB turns kinematic only after fixes of its own, which it no longer makes. */
static void leave_static_start(const ambifix_rover *rover, prcopt_t *opt)
{
#ifdef PMODE_STATIC_START
    int run = ambifix_fixed_in_a_row(rover), is_settled = run > 0 && run >= opt->minfix;
    if (opt->mode == PMODE_STATIC_START &&
        (is_settled || ambifix_has_warning(rover, "rover_moved")))
        opt->mode = PMODE_KINEMA;
#else
    (void)rover, (void)opt;
#endif
}

/* RTKLIB does not notice a variance far below zero. A position of zero makes it start again.
 * While the first is below zero at all, it stops computing the satellites' directions. */
static void restart_if_diverging(rtk_t *rtk)
{
    for (int i = 0; i < 3; i++)
        if (rtk->P[i * (rtk->nx + 1)] < DIVERGING) rtk->x[0] = rtk->x[1] = rtk->x[2] = 0;
    rtk->P[0] = fabs(rtk->P[0]);
}

ambifix_status ambifix_rtklib_result(ambifix_rover *rover, rtk_t *rtk, const nav_t *nav,
                                     ambifix_result *result)
{
    const char *complaint = complaint_about(&rtk->opt);
    if (complaint) {
        *result = (ambifix_result){.message = complaint};
        result->protection_level = result->horizontal_level = result->vertical_level = INFINITY;
        return AMBIFIX_REFUSED;
    }
    ambifix_signal signals[MOST_SIGNALS];
    int count = list_signals(rtk, nav, signals), p = 3;
    ambifix_status status;
    if (has_plain_residuals(&rtk->opt)) {
        status = track(rover, rtk, signals, count, result);
    } else {
        p = rtk->opt.dynamics ? 6 : 3;
        ambifix_filter filter = {rtk->nx, rtk->x, rtk->P, p, 0, time_of(rtk)};
        status = ambifix_resolve(rover, &filter, signals, count, result);
    }
    restart_if_diverging(rtk);
    if (status == AMBIFIX_ANSWERED) {
        write_solution(&rtk->sol, result, p);
        leave_static_start(rover, &rtk->opt);
    }
    return status;
}

ambifix_status ambifix_rtklib(ambifix_rover *rover, rtk_t *rtk, const nav_t *nav)
{
    static volatile int has_complained; /* At worst, two threads both print it. */
    const char *complaint = complaint_about(&rtk->opt);
    if (complaint && !has_complained) {
        has_complained = 1;
        fprintf(stderr, "ambifix is not used: %s\n", complaint);
    }
    ambifix_result result;
    return ambifix_rtklib_result(rover, rtk, nav, &result);
}
