/* RTKLIB's lambda(), answered by an ambifix service.
 *
 * Link this in place of RTKLIB's function, with -lcurl. AMBIFIX_URL names the service (default
 * http://127.0.0.1:8000), and AMBIFIX_API_KEY its key. Each thread keeps one connection alive.
 * A program with threads calls curl_global_init() before it starts them.
 */
#define _POSIX_C_SOURCE 200809L

#include <curl/curl.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lambda.h"

#define TIMEOUT_MS 5000L

static _Thread_local CURL *connection;

static void write_list(FILE *json, const double *values, size_t count)
{
    for (size_t i = 0; i < count; i++) fprintf(json, "%c%.17g", i ? ',' : '[', values[i]);
    fputc(']', json);
}

/* Q is symmetric, so its column-major order is also the row-major one. */
static char *request_for(int n, int m, const double *a, const double *Q)
{
    char *text = NULL;
    size_t size;
    FILE *json = open_memstream(&text, &size);
    if (!json) return NULL;
    fprintf(json, "{\"candidates\":%d,\"ambiguities\":", m);
    write_list(json, a, (size_t)n);
    fputs(",\"covariance\":", json);
    write_list(json, Q, (size_t)n * (size_t)n);
    fputc('}', json);
    fclose(json);
    return text;
}

/* The body of a 200 answer, or NULL. */
static char *post(const char *request)
{
    const char *service = getenv("AMBIFIX_URL"), *key = getenv("AMBIFIX_API_KEY");
    char url[1024], *text = NULL;
    size_t size;
    long status = 0;
    if (!connection && !(connection = curl_easy_init())) return NULL;
    FILE *answer = open_memstream(&text, &size);
    if (!answer) return NULL;

    snprintf(url, sizeof url, "%s/fix", service ? service : "http://127.0.0.1:8000");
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

/* Reads the numbers that follow `key`, and returns where they end, or NULL. */
static const char *read_after(const char *text, const char *key, double *values, int count)
{
    if (!(text = strstr(text, key))) return NULL;
    text += strlen(key);
    for (int i = 0; i < count; i++) {
        char *end;
        text += strspn(text, ":[, \r\n");
        values[i] = strtod(text, &end);
        if (end == text) return NULL;
        text = end;
    }
    return text;
}

/* The request has no text of the caller's, so a key cannot also occur inside a string. */
static int read_candidates(const char *answer, int n, int m, double *F, double *s)
{
    if (!strstr(answer, "\"complete\":true")) return -1;
    const char *list = strstr(answer, "\"candidates\""), *integers = list, *norms = list;
    for (int k = 0; k < m && integers && norms; k++) {
        integers = read_after(integers, "\"ambiguities\"", F + (size_t)k * (size_t)n, n);
        norms = read_after(norms, "\"squared_norm\"", s + k, 1);
    }
    return integers && norms ? 0 : -1;
}

int lambda(int n, int m, const double *a, const double *Q, double *F, double *s)
{
    if (n <= 0 || m <= 0) return -1;
    /* JSON has decimal points, whatever the program's locale. */
    locale_t plain = newlocale(LC_ALL_MASK, "C", (locale_t)0);
    if (!plain) return -1;
    locale_t previous = uselocale(plain);
    char *request = request_for(n, m, a, Q), *answer = request ? post(request) : NULL;
    int status = answer ? read_candidates(answer, n, m, F, s) : -1;
    free(answer);
    free(request);
    uselocale(previous);
    freelocale(plain);
    return status;
}
