/* The C client of ambifix: one call after each epoch of an RTK filter.
 *
 * Open one handle for each rover. Different handles may be used from different threads at once,
 * and one handle by one thread at a time. Build with the Makefile, and link -lambifix -lcurl -lm.
 */
#ifndef AMBIFIX_H
#define AMBIFIX_H

#ifdef __cplusplus
extern "C" {
#endif

typedef struct ambifix_rover ambifix_rover;

/* A field that is 0 or NULL takes its default. */
typedef struct {
    const char *url;     /* AMBIFIX_URL, or else http://127.0.0.1:8000 */
    const char *api_key; /* AMBIFIX_API_KEY, or else none */
    long timeout_ms;     /* for a whole request: 500 */
    double alert_limit;  /* the largest protection level of a fixed position: 0.3 m */
    const char *memory;  /* what ambifix_memory() gave, to go on after a restart */
} ambifix_options;

/* The two flags have the values of RINEX's loss-of-lock indicator, and of RTKLIB's ssat.slip. */
enum {
    AMBIFIX_SLIP = 1,      /* the phase has slipped since the last epoch */
    AMBIFIX_HALF_CYCLE = 2 /* it may be half a cycle off, so its ambiguity stays a float */
};

/* A carrier phase that the filter used at this epoch. Its ambiguity is a single difference between
 * the receivers, or an undifferenced one, in cycles. */
typedef struct {
    int index;         /* of its ambiguity in the state */
    char satellite[8]; /* as in RINEX, such as "G07" */
    int band;          /* from 1. The signals of one system and band must share their frequency. */
    int channel;       /* GLONASS's frequency number. It is read for "R" on bands 1 and 2 only. */
    unsigned flags;
} ambifix_signal;

typedef struct {
    int n;           /* states */
    const double *x; /* (n) their values */
    const double *P; /* (n x n) their covariance, in either order since it is symmetric */
    int p;           /* the first p states are real parameters, to be conditioned on the fix */
    int position;    /* the first of the three among those that are the position, in metres */
    double time_s;   /* on any scale of seconds */
} ambifix_filter;

typedef enum {
    AMBIFIX_ANSWERED = 0,
    AMBIFIX_NOTHING_TO_ASK, /* the signals are too few to form an integer */
    AMBIFIX_REFUSED,        /* the input or the key is at fault */
    AMBIFIX_UNAVAILABLE     /* the service is down, slow or overloaded, or memory ran out */
} ambifix_status;

/* The arrays belong to the handle, and last until its next call. Without an answer they are NULL,
 * and the engine goes on with its floats. */
typedef struct {
    int fixed;               /* whether to call the position fixed */
    int accepted;            /* whether any integers are, though they may leave it at decimetres */
    double probability;      /* that every fixed value is true */
    double protection_level; /* of the position; infinite if there is none */
    double horizontal_level; /* the same across the vertical, for a position in ECEF */
    double vertical_level;   /* and along it */
    double ratio;            /* second-best over best squared norm, as RTKLIB's; 0 if unknown */

    const double *x; /* (n) the state, with the parameters' estimate and the fixed ambiguities */
    const double *P; /* (p x p) the parameters' covariance */

    int n_fixed;                /* combinations times the true ambiguities equal the values */
    const double *combinations; /* (n_fixed x count) row by row, with a column for each signal */
    const double *values;       /* (n_fixed) */

    const char *message; /* why this outcome, or the text of a refusal; never NULL */
} ambifix_result;

/* `options` may be NULL. Nothing is sent yet. Returns NULL if memory ran out. */
ambifix_rover *ambifix_open(const ambifix_options *options);

void ambifix_close(ambifix_rover *rover);

/* Resolves the ambiguities of `count` signals. The filter is never changed.
 *
 * Call it at every epoch, even with no signals, so that no slip is missed. After a request has
 * failed, calls return AMBIFIX_UNAVAILABLE at once for twenty times as long as it took, up to 30 s.
 */
ambifix_status ambifix_resolve(ambifix_rover *rover, const ambifix_filter *filter,
                               const ambifix_signal *signals, int count, ambifix_result *result);

/* The rover's memory, which may be stored. It lasts until the handle's next call. */
const char *ambifix_memory(const ambifix_rover *rover);

#ifdef __cplusplus
}
#endif

#endif
