/* A stand-in for RTKLIB-EX's header, with only the names that rtklib_adapter.c uses. A test checks
 * them against pyrtklib5, and gives the constants their values. */
typedef struct {
    long time;
    double sec;
} gtime_t;
typedef struct {
    gtime_t time;
    double rr[6];
    float qr[6], qv[6], ratio;
    unsigned char stat;
} sol_t;
typedef struct {
    int dynamics;
} prcopt_t;
typedef struct {
    unsigned char sys, vsat[NFREQ], slip[NFREQ];
} ssat_t;
typedef struct {
    sol_t sol;
    int nx, na;
    double *x, *P;
    ssat_t ssat[MAXSAT];
    prcopt_t opt;
} rtk_t;
typedef struct nav_t nav_t;

void satno2id(int sat, char *id);
double sat2freq(int sat, unsigned char code, const nav_t *nav);
