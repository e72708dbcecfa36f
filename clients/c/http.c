#define _POSIX_C_SOURCE 200809L

#include "http.h"

#include <curl/curl.h>
#include <math.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define DEFAULT_URL "http://127.0.0.1:8000"
#define DEFAULT_TIMEOUT_MS 500L
#define LARGEST_ANSWER (64u << 20)

/* One late answer says little about the service, so an engine pauses only after this many. */
#define FAILURES_BEFORE_A_PAUSE 3
/* A pause is this share of the outage so far, within the two bounds. So a short stall costs little,
 * and a long outage takes little of the engine's time. */
#define PAUSE_OVER_OUTAGE 0.25
#define SHORTEST_PAUSE_S 1.0
#define LONGEST_PAUSE_S 8.0

struct ambifix_connection {
    CURL *curl;
    ambifix_text service; /* Its address, without a final slash. */
    double timeout_s, deadline;
    int failures; /* In a row. */
    double failing_since, paused_until;
    uint64_t chance;
    char error[CURL_ERROR_SIZE], last_failure[CURL_ERROR_SIZE];
};

static double seconds_now(void)
{
    struct timespec now;
#ifdef CLOCK_MONOTONIC
    clock_gettime(CLOCK_MONOTONIC, &now);
#else
    timespec_get(&now, TIME_UTC);
#endif
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* From 0 to 1, by Knuth's linear congruential generator. rand() belongs to the program. */
static double next_chance(ambifix_connection *connection)
{
    connection->chance = connection->chance * 6364136223846793005u + 1442695040888963407u;
    return ldexp((double)(connection->chance >> 11), -53);
}

/* Before libcurl 7.84, two threads must not set it up at once. */
static CURL *new_curl(void)
{
    static atomic_flag busy = ATOMIC_FLAG_INIT;
    static int ready;
    while (atomic_flag_test_and_set(&busy)) continue;
    ready = ready || curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK;
    CURL *curl = ready ? curl_easy_init() : NULL;
    atomic_flag_clear(&busy);
    return curl;
}

static size_t collect(char *bytes, size_t size, size_t count, void *destination)
{
    ambifix_text *answer = destination;
    if (answer->size > LARGEST_ANSWER) return 0;
    ambifix_text_add(answer, bytes, size * count);
    return answer->failed ? 0 : size * count;
}

static const char *setting(const char *given, const char *variable)
{
    const char *value = given && *given ? given : getenv(variable);
    return value && *value ? value : NULL;
}

static int is_loopback(const char *url)
{
    const char *host = strstr(url, "://") ? strstr(url, "://") + 3 : url;
    const char *names[] = {"127.0.0.1", "localhost", "[::1]"};
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        if (!strncmp(host, names[i], strlen(names[i])) && strchr(":/", host[strlen(names[i])]))
            return 1;
    return 0;
}

static int configure(ambifix_connection *connection, const ambifix_options *options)
{
    const char *service = setting(options->url, "AMBIFIX_URL");
    const char *key = setting(options->api_key, "AMBIFIX_API_KEY");
    CURL *curl = connection->curl;
    if (!service) service = DEFAULT_URL;
    size_t length = strlen(service);
    while (length > 0 && service[length - 1] == '/') length--;
    ambifix_text_add(&connection->service, service, length);
    int failed = connection->service.failed;

    /* A proxy from the environment cannot reach this machine's own service. */
    if (is_loopback(service)) curl_easy_setopt(curl, CURLOPT_PROXY, "");
    if (key) {
        curl_easy_setopt(curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        failed |= curl_easy_setopt(curl, CURLOPT_XOAUTH2_BEARER, key) != CURLE_OK;
    }
#if LIBCURL_VERSION_NUM >= 0x075700
    /* Otherwise libcurl waits for the look-up of a name to end, however late that is. */
    curl_easy_setopt(curl, CURLOPT_QUICK_EXIT, 1L);
#endif
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, collect);
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, connection->error);

    long timeout_ms = options->timeout_ms > 0 ? options->timeout_ms : DEFAULT_TIMEOUT_MS;
    connection->timeout_s = 1e-3 * (double)timeout_ms;
    connection->chance = (uint64_t)(uintptr_t)connection ^ (uint64_t)(1e9 * seconds_now());
    return !failed;
}

ambifix_connection *ambifix_connect(const ambifix_options *options)
{
    ambifix_connection *connection = calloc(1, sizeof *connection);
    if (connection && (connection->curl = new_curl()) && configure(connection, options))
        return connection;
    ambifix_disconnect(connection);
    return NULL;
}

void ambifix_disconnect(ambifix_connection *connection)
{
    if (!connection) return;
    curl_easy_cleanup(connection->curl);
    free(connection->service.data);
    free(connection);
}

int ambifix_begin(ambifix_connection *connection, ambifix_text *message)
{
    double now = seconds_now(), pause_left = connection->paused_until - now;
    if (pause_left > 0 && pause_left <= LONGEST_PAUSE_S) { /* A clock may have been set back. */
        ambifix_text_format(message, "The service is not asked, since it keeps failing. %s",
                            connection->last_failure);
        return 0;
    }
    connection->deadline = now + connection->timeout_s;
    return 1;
}

static CURLcode perform(ambifix_connection *connection, ambifix_text *answer)
{
    CURL *curl = connection->curl;
    long left_ms = lround(fmax(1e3 * (connection->deadline - seconds_now()), 1));
    char timeout[48];
    snprintf(timeout, sizeof timeout, "X-Timeout-Ms: %ld", left_ms);
    /* An empty Expect spares a large request a round trip. */
    struct curl_slist *headers = curl_slist_append(NULL, "Content-Type: application/json");
    CURLcode outcome = CURLE_OUT_OF_MEMORY;
    if (headers && curl_slist_append(headers, "Expect:") && curl_slist_append(headers, timeout)) {
        ambifix_text_clear(answer);
        connection->error[0] = '\0';
        curl_easy_setopt(curl, CURLOPT_HTTPHEADER, headers);
        curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS, left_ms);
        curl_easy_setopt(curl, CURLOPT_WRITEDATA, answer);
        outcome = curl_easy_perform(curl);
        curl_easy_setopt(curl, CURLOPT_HTTPHEADER, NULL);
    }
    curl_slist_free_all(headers);
    return outcome;
}

/* A connection that was kept may have died, and a new one may reach another replica. */
static int is_lost(CURLcode outcome)
{
    return outcome == CURLE_COULDNT_CONNECT || outcome == CURLE_SEND_ERROR ||
           outcome == CURLE_RECV_ERROR || outcome == CURLE_GOT_NOTHING ||
           outcome == CURLE_PARTIAL_FILE;
}

long ambifix_post(ambifix_connection *connection, const char *route, const ambifix_text *request,
                  ambifix_text *answer, ambifix_text *message)
{
    CURL *curl = connection->curl;
    ambifix_text url = {0};
    ambifix_text_format(&url, "%s%s", connection->service.data, route);
    CURLcode outcome = CURLE_OUT_OF_MEMORY;
    if (!url.failed) outcome = curl_easy_setopt(curl, CURLOPT_URL, url.data);
    free(url.data);
    curl_easy_setopt(curl, CURLOPT_POSTFIELDS, request->data);
    curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE, (long)request->size);

    if (outcome == CURLE_OK) outcome = perform(connection, answer);
    if (is_lost(outcome) && seconds_now() < connection->deadline)
        outcome = perform(connection, answer);
    if (outcome != CURLE_OK) {
        ambifix_text_format(message, "The service did not answer: %s",
                            *connection->error ? connection->error : curl_easy_strerror(outcome));
        return 0;
    }
    long status = 0;
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    return status;
}

void ambifix_end(ambifix_connection *connection, const char *failure)
{
    if (!failure) {
        connection->failures = 0;
        return;
    }
    double now = seconds_now();
    snprintf(connection->last_failure, sizeof connection->last_failure, "%s", failure);
    if (connection->failures == 0) connection->failing_since = now;
    if (connection->failures < FAILURES_BEFORE_A_PAUSE) connection->failures++;
    if (connection->failures < FAILURES_BEFORE_A_PAUSE) return;
    double pause = PAUSE_OVER_OUTAGE * (now - connection->failing_since);
    pause = fmin(fmax(pause, SHORTEST_PAUSE_S), LONGEST_PAUSE_S);
    /* Jitter keeps a fleet of rovers from all coming back at once. */
    connection->paused_until = now + pause * (0.25 + 0.75 * next_chance(connection));
}
