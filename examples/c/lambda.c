/* RTKLIB's lambda(), and a validated fix, both answered by an ambifix service.
 *
 * Link this in place of RTKLIB's function, with -lcurl. AMBIFIX_URL names the service (default
 * http://127.0.0.1:8000), and AMBIFIX_API_KEY its key. Each thread keeps one connection alive.
 * A program with threads calls curl_global_init() before it starts them.
 * Define AMBIFIX_NO_LAMBDA to leave lambda() out, and keep RTKLIB's. For a whole engine, see
 * clients/c.
 */
#define _POSIX_C_SOURCE 200809L

#include <curl/curl.h>
#include <locale.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The C client's JSON reader. It is included whole, so that this file builds by itself. */
#define AMBIFIX_JSON_LINKAGE static inline
#include "../../clients/c/json.c"
#include "lambda.h"

#define TIMEOUT_MS 5000L

static _Thread_local CURL *connection;

static void write_list(FILE *json, const double *values, size_t count)
{
    for (size_t i = 0; i < count; i++) fprintf(json, "%c%.17g", i ? ',' : '[', values[i]);
    fputc(']', json);
}

/* RTKLIB's matrices are column-major, and its solver reads only the lower triangle. Its filter
 * leaves the two triangles slightly different, so sending both would give other ratios. */
static void write_triangle(FILE *json, const double *Q, int n)
{
    for (int i = 0; i < n; i++)
        for (int j = 0; j <= i; j++)
            fprintf(json, "%c%.17g", i ? ',' : '[', Q[i + (size_t)j * (size_t)n]);
    fputc(']', json);
}

static void write_text(FILE *json, const char *text)
{
    fputc('"', json);
    for (const unsigned char *c = (const unsigned char *)text; *c; c++)
        fprintf(json, *c < ' ' || *c == '"' || *c == '\\' ? "\\u%04x" : "%c", *c);
    fputc('"', json);
}

static void write_floats(FILE *json, int n, const double *a, const double *Q)
{
    fputs("{\"ambiguities\":", json);
    write_list(json, a, (size_t)n);
    fputs(",\"covariance\":", json);
    write_triangle(json, Q, n);
}

static void write_epoch(FILE *json, const ambifix_epoch *epoch, const char *memory)
{
    int n = epoch->n, p = epoch->p;
    write_floats(json, n, epoch->a, epoch->Q);
    fputs(",\"labels\":", json);
    for (int i = 0; i < n; i++) {
        fputc(i ? ',' : '[', json);
        write_text(json, epoch->labels[i]);
    }
    fputs("],\"parameters\":{\"values\":", json);
    write_list(json, epoch->b, (size_t)p);
    fputs(",\"covariance\":", json);
    write_triangle(json, epoch->Qb, p);
    fputs(",\"cross_covariance\":", json);
    for (int i = 0; i < p; i++)
        for (int j = 0; j < n; j++)
            fprintf(json, "%c%.17g", i || j ? ',' : '[', epoch->Qab[i + (size_t)j * (size_t)p]);
    fprintf(json, "]},\"time_s\":%.17g,\"memory\":", epoch->time_s);
    write_text(json, memory ? memory : "");
}

static int is_loopback(const char *url)
{
    const char *host = strstr(url, "://") ? strstr(url, "://") + 3 : url;
    return !strncmp(host, "127.0.0.1:", 10) || !strncmp(host, "localhost:", 10) ||
           !strncmp(host, "[::1]:", 6);
}

/* The body of a 200 answer, or NULL. */
static char *post(const char *route, const char *request)
{
    const char *service = getenv("AMBIFIX_URL"), *key = getenv("AMBIFIX_API_KEY");
    char url[1024], *text = NULL;
    size_t size;
    long status = 0;
    if (!connection && !(connection = curl_easy_init())) return NULL;
    FILE *answer = open_memstream(&text, &size);
    if (!answer) return NULL;

    if (!service || !*service) service = "http://127.0.0.1:8000";
    int length = (int)strlen(service);
    while (length > 0 && service[length - 1] == '/') length--;
    snprintf(url, sizeof url, "%.*s%s", length, service, route);
    /* A proxy from the environment cannot reach this machine's own service. */
    curl_easy_setopt(connection, CURLOPT_PROXY, is_loopback(url) ? "" : NULL);
    curl_easy_setopt(connection, CURLOPT_URL, url);
    curl_easy_setopt(connection, CURLOPT_POSTFIELDS, request);
    curl_easy_setopt(connection, CURLOPT_WRITEDATA, answer);
    curl_easy_setopt(connection, CURLOPT_TIMEOUT_MS, TIMEOUT_MS);
    curl_easy_setopt(connection, CURLOPT_NOSIGNAL, 1L);
    if (key) {
        curl_easy_setopt(connection, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        curl_easy_setopt(connection, CURLOPT_XOAUTH2_BEARER, key);
    }
    if (curl_easy_perform(connection) == CURLE_OK)
        curl_easy_getinfo(connection, CURLINFO_RESPONSE_CODE, &status);
    fclose(answer);
    if (status == 200) return text;
    free(text);
    return NULL;
}

static int read_numbers(const char *object, const char *name, double *numbers, int count)
{
    return ambifix_json_numbers(ambifix_json_member(object, name), numbers, (size_t)count);
}

#ifndef AMBIFIX_NO_LAMBDA
static int read_candidates(const char *answer, int n, int m, double *F, double *s)
{
    if (!ambifix_json_is_true(ambifix_json_member(answer, "complete"))) return -1;
    for (int k = 0; k < m; k++) {
        const char *candidate = ambifix_json_item(ambifix_json_member(answer, "candidates"), k);
        if (!read_numbers(candidate, "ambiguities", F + (size_t)k * (size_t)n, n) ||
            !read_numbers(candidate, "squared_norm", s + k, 1))
            return -1;
    }
    return 0;
}
#endif

static int read_fix(const char *answer, int p, double *fixed, ambifix_decision *decision)
{
    double count;
    if (!read_numbers(ambifix_json_member(answer, "parameters"), "values", fixed, p) ||
        !read_numbers(answer, "n_fixed", &count, 1) ||
        !read_numbers(answer, "probability", &decision->probability, 1))
        return -1;
    decision->accepted = ambifix_json_is_true(ambifix_json_member(answer, "accepted"));
    decision->n_fixed = (int)count;
    if (!read_numbers(answer, "protection_level", &decision->protection_level, 1))
        decision->protection_level = INFINITY;
    return 0;
}

static int read_memory(const char *answer, char **memory)
{
    ambifix_text text = {0};
    ambifix_text_clear(&text);
    if (!ambifix_json_string(ambifix_json_member(answer, "memory"), &text)) {
        free(text.data);
        return -1;
    }
    free(*memory);
    *memory = text.data;
    return 0;
}

/* A request in the making. JSON has decimal points, whatever the program's locale. */
typedef struct {
    FILE *json;
    char *request, *answer;
    size_t size;
    locale_t plain, previous;
} exchange;

static int begin(exchange *call)
{
    *call = (exchange){.plain = newlocale(LC_ALL_MASK, "C", (locale_t)0)};
    if (!call->plain) return 0;
    if (!(call->json = open_memstream(&call->request, &call->size))) {
        freelocale(call->plain);
        return 0;
    }
    call->previous = uselocale(call->plain);
    return 1;
}

static const char *ask(exchange *call, const char *route)
{
    fputc('}', call->json);
    if (fclose(call->json) == 0) call->answer = post(route, call->request);
    return call->answer;
}

static int end(exchange *call, int status)
{
    free(call->answer);
    free(call->request);
    uselocale(call->previous);
    freelocale(call->plain);
    return status;
}

#ifndef AMBIFIX_NO_LAMBDA
int lambda(int n, int m, const double *a, const double *Q, double *F, double *s)
{
    exchange call;
    if (n <= 0 || m <= 0 || !begin(&call)) return -1;
    write_floats(call.json, n, a, Q);
    fprintf(call.json, ",\"candidates\":%d", m);
    const char *answer = ask(&call, "/fix");
    return end(&call, answer ? read_candidates(answer, n, m, F, s) : -1);
}
#endif

int ambifix_par(const ambifix_epoch *epoch, char **memory, double *fixed, ambifix_decision *decision)
{
    exchange call;
    *decision = (ambifix_decision){.protection_level = INFINITY};
    if (epoch->n <= 0 || epoch->p <= 0 || !begin(&call)) return -1;
    write_epoch(call.json, epoch, *memory);
    const char *answer = ask(&call, "/par");
    int failed = !answer || read_fix(answer, epoch->p, fixed, decision) || read_memory(answer, memory);
    return end(&call, failed ? -1 : 0);
}
