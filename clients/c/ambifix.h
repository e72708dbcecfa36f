/* The C client of ambifix: one call after each epoch of an RTK filter.
 *
 * Open one handle for each rover. Different handles may be used from different threads at once,
 * and one handle by one thread at a time. Build with the Makefile, and link -lambifix -lcurl -lm.
 *
 * ambifix_track() takes an engine's residuals, and is the safer call. ambifix_resolve() takes its
 * floats. Use one of them for a handle. For RTKLIB, see ambifix_rtklib.h.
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
    long timeout_ms;     /* the deadline of each epoch: 500 */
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

/* One signal at this epoch. `phase` and `code` are in metres: rover minus base, observed minus
 * computed. The phase still holds its ambiguity. Use NAN for one that is missing. */
typedef struct {
    char satellite[8]; /* this and the next three are as in ambifix_signal */
    int band;
    int channel;
    unsigned flags;
    double phase, code;
    double wavelength;         /* in metres */
    double azimuth, elevation; /* in degrees. NAN means as at an epoch of the last minute. */
    double cn0;                /* the rover's signal strength in dB-Hz, or 0 */
} ambifix_residual;

/* When and where the residuals were computed. */
typedef struct {
    double time_s;            /* on any scale of seconds */
    double rover_position[3]; /* ECEF in metres: that at which the ranges were computed */
    double base_position[3];
    double age_s;                      /* the rover's time less that of the base's observations */
    int base_id;                       /* a change starts the ambiguities again */
    int is_static;                     /* the rover does not move */
    double known_length, length_sigma; /* of a rigid baseline, in metres, or 0 */
} ambifix_setup;

typedef enum {
    AMBIFIX_ANSWERED = 0,
    AMBIFIX_NOTHING_TO_ASK, /* the signals are too few to form an integer */
    AMBIFIX_REFUSED,        /* the input or the key is at fault */
    AMBIFIX_UNAVAILABLE     /* the service is down, not found, slow or answers nonsense */
} ambifix_status;

/* The arrays belong to the handle, and last until its next call. Without an answer they are NULL,
 * and the engine goes on with its floats. From ambifix_track(), x and P have only the position. */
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
 * Call it at every epoch, even with no signals, so that no slip is missed. It returns within
 * timeout_ms. After three failures in a row, calls return AMBIFIX_UNAVAILABLE at once for a short
 * random time: up to a second at first, and up to eight in a long outage.
 */
ambifix_status ambifix_resolve(ambifix_rover *rover, const ambifix_filter *filter,
                               const ambifix_signal *signals, int count, ambifix_result *result);

/* Has the service filter the residuals of `count` signals, and fix what it can. It is called, and
 * it waits, just as ambifix_resolve() does. */
ambifix_status ambifix_track(ambifix_rover *rover, const ambifix_setup *setup,
                             const ambifix_residual *residuals, int count, ambifix_result *result);

/* How many of the latest answers in a row were fixed. */
int ambifix_fixed_in_a_row(const ambifix_rover *rover);

/* Whether the last call's answer had the warning with this code, such as "memory_ignored". */
int ambifix_has_warning(const ambifix_rover *rover, const char *code);

/* The rover's memory, which may be stored. It lasts until the handle's next call. */
const char *ambifix_memory(const ambifix_rover *rover);

/* Names the rover in the service's log. Returns 0 if memory ran out. */
int ambifix_set_id(ambifix_rover *rover, const char *id);

/* From now on, keeps the last `count` requests. Returns 0 if memory ran out. */
int ambifix_keep_requests(ambifix_rover *rover, int count);

/* Writes them as JSON Lines, which `ambifix track` or `ambifix par` answers as the service did.
 * Returns 0 if the file cannot be written. */
int ambifix_write_requests(const ambifix_rover *rover, const char *path);

#ifdef __cplusplus
}
#endif

#endif
