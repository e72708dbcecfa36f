#include "http.h"

#include <curl/curl.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define DEFAULT_URL "http://127.0.0.1:8000"
#define DEFAULT_TIMEOUT_MS 500L
/* So a service that never answers takes a twentieth of the engine's time. One that refuses
 * connections takes none, and is found again at the next epoch. */
#define PAUSE_OVER_WAIT 20.0
#define LONGEST_PAUSE_S 30.0
#define LARGEST_ANSWER (64u << 20)

struct ambifix_connection {
    CURL *curl;
    struct curl_slist *headers;
    double failed_at, pause_s;
    char error[CURL_ERROR_SIZE];
};

static double seconds_now(void)
{
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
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

static int configure(ambifix_connection *connection, const ambifix_options *options,
                     const char *route)
{
    const char *service = setting(options->url, "AMBIFIX_URL");
    const char *key = setting(options->api_key, "AMBIFIX_API_KEY");
    CURL *curl = connection->curl;
    ambifix_text url = {0};
    if (!service) service = DEFAULT_URL;
    int length = (int)strlen(service);
    while (length > 0 && service[length - 1] == '/') length--;
    ambifix_text_format(&url, "%.*s%s", length, service, route);
    int failed = url.failed || curl_easy_setopt(curl, CURLOPT_URL, url.data);
    free(url.data);

    /* A proxy from the environment cannot reach this machine's own service. */
    if (is_loopback(service)) curl_easy_setopt(curl, CURLOPT_PROXY, "");
    if (key) {
        curl_easy_setopt(curl, CURLOPT_HTTPAUTH, CURLAUTH_BEARER);
        failed |= curl_easy_setopt(curl, CURLOPT_XOAUTH2_BEARER, key) != CURLE_OK;
    }
    /* An empty Expect spares a large request a round trip. */
    connection->headers = curl_slist_append(NULL, "Content-Type: application/json");
    failed |= !connection->headers || !curl_slist_append(connection->headers, "Expect:");
    curl_easy_setopt(curl, CURLOPT_HTTPHEADER, connection->headers);
    curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS,
                     options->timeout_ms > 0 ? options->timeout_ms : DEFAULT_TIMEOUT_MS);
    curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, collect);
    curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, connection->error);
    return !failed;
}

ambifix_connection *ambifix_connect(const ambifix_options *options, const char *route)
{
    ambifix_connection *connection = calloc(1, sizeof *connection);
    if (connection && (connection->curl = new_curl()) && configure(connection, options, route))
        return connection;
    ambifix_disconnect(connection);
    return NULL;
}

void ambifix_disconnect(ambifix_connection *connection)
{
    if (!connection) return;
    curl_easy_cleanup(connection->curl);
    curl_slist_free_all(connection->headers);
    free(connection);
}

ambifix_status ambifix_post(ambifix_connection *connection, const ambifix_text *request,
                            ambifix_text *answer, ambifix_text *message)
{
    double start = seconds_now(), since = start - connection->failed_at;
    if (since >= 0 && since < connection->pause_s) { /* The clock may have been set back. */
        ambifix_text_format(message, "The service is not asked, since it has just failed: %s",
                            connection->error);
        return AMBIFIX_UNAVAILABLE;
    }
    CURL *curl = connection->curl;
    ambifix_text_clear(answer);
    connection->error[0] = '\0';
    curl_easy_setopt(curl, CURLOPT_POSTFIELDS, request->data);
    curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE, (long)request->size);
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, answer);
    CURLcode outcome = curl_easy_perform(curl);
    if (outcome != CURLE_OK) {
        connection->failed_at = seconds_now();
        connection->pause_s = PAUSE_OVER_WAIT * (connection->failed_at - start);
        if (connection->pause_s > LONGEST_PAUSE_S) connection->pause_s = LONGEST_PAUSE_S;
        ambifix_text_format(message, "The service did not answer: %s",
                            *connection->error ? connection->error : curl_easy_strerror(outcome));
        return AMBIFIX_UNAVAILABLE;
    }
    long status = 0;
    curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    if (status == 200) return AMBIFIX_ANSWERED;
    if (!ambifix_json_string(ambifix_json_member(answer->data, "detail"), message))
        ambifix_text_format(message, "The service answered with the status %ld.", status);
    return status >= 500 ? AMBIFIX_UNAVAILABLE : AMBIFIX_REFUSED;
}
