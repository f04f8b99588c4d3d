#define _POSIX_C_SOURCE 200809L

#include "gramserve.h"

#include <ctype.h>
#include <curl/curl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#ifdef _WIN32
#define this_process() 0L /* there is no fork */
#else
#include <unistd.h>
#define this_process() ((long)getpid())
#endif

#include "frames.h"

enum { DEFAULT_TIMEOUT_MS = 30000 };

struct gramserve_client {
    CURL *curl;
    long process; /* the one that made `curl`, and so owns its connection */
    struct curl_slist *headers;
    char *base;  /* the server's URL, with no slash at its end */
    char *model; /* percent-encoded, or NULL */
    char *urls[GS_QUERIES];
    char curl_error[CURL_ERROR_SIZE];
    char code[64];
    char detail[1024];
};

typedef struct {
    uint8_t *data;
    size_t size, capacity;
    int out_of_memory;
} buffer;

static size_t receive(char *data, size_t one, size_t size, void *context) {
    buffer *body = context;
    (void)one;
    if (!size) return 0;
    if (size > body->capacity - body->size) {
        size_t capacity = 2 * body->capacity + size;
        uint8_t *grown = body->capacity < SIZE_MAX / 4 ? realloc(body->data, capacity) : NULL;
        if (!grown) {
            body->out_of_memory = 1;
            return 0;
        }
        body->data = grown;
        body->capacity = capacity;
    }
    memcpy(body->data + body->size, data, size);
    body->size += size;
    return size;
}

static int add_header(gramserve_client *client, const char *start, const char *rest) {
    size_t size = strlen(start) + strlen(rest) + 1;
    char *line = malloc(size);
    if (!line) return 0;
    snprintf(line, size, "%s%s", start, rest);
    struct curl_slist *headers = curl_slist_append(client->headers, line);
    free(line);
    if (headers) client->headers = headers;
    return headers != NULL;
}

/* Set the URL of each query, for some memories or none. On failure they stay as they were. */
static int make_urls(gramserve_client *client, const char *memory, uint64_t revision) {
    char *urls[GS_QUERIES], least[sizeof "&revision=18446744073709551615"] = "";
    char *name = curl_easy_escape(client->curl, memory ? memory : "", 0);
    if (!name) return 0;
    if (memory && revision)
        snprintf(least, sizeof least, "&revision=%llu", (unsigned long long)revision);
    const char *model = client->model, *lead = !memory ? "" : model ? "&memory=" : "?memory=";
    size_t room = strlen(client->base) + sizeof "/v1/binary/distribution?model=&memory=" +
                  (model ? strlen(model) : 0) + strlen(name) + sizeof least;
    int made = 0;
    for (; made < GS_QUERIES && (urls[made] = malloc(room)); made++)
        snprintf(urls[made], room, "%s/v1/binary/%s%s%s%s%s%s", client->base, gs_query_names[made],
                 model ? "?model=" : "", model ? model : "", lead, name, least);
    curl_free(name);
    for (int query = 0; query < made; query++) {
        free(made == GS_QUERIES ? client->urls[query] : urls[query]);
        if (made == GS_QUERIES) client->urls[query] = urls[query];
    }
    return made == GS_QUERIES;
}

static int keep_address(gramserve_client *client, const char *url, const char *model) {
    size_t length = strlen(url);
    while (length && url[length - 1] == '/') length--;
    if (!(client->base = calloc(length + 1, 1))) return 0;
    memcpy(client->base, url, length);
    return !model || (client->model = curl_easy_escape(client->curl, model, 0));
}

static int make_headers(gramserve_client *client, const char *api_key) {
    /* An empty Expect stops libcurl from waiting for "100 Continue" before a large body. */
    return add_header(client, "Expect:", "") &&
           add_header(client, "Content-Type: ", "application/octet-stream") &&
           (!api_key || add_header(client, "Authorization: Bearer ", api_key));
}

static int is_local_host(char *host) {
    size_t length = strlen(host);
    for (size_t i = 0; i < length; i++) host[i] = (char)tolower((unsigned char)host[i]);
    if (length && host[length - 1] == '.') host[length - 1] = '\0';
    const char *last_dot = strrchr(host, '.');
    if (!strcmp(last_dot ? last_dot + 1 : host, "localhost")) return 1;
    if (!strncmp(host, "127.", 4)) return !host[strspn(host, "0123456789.")];
    return !strcmp(host, "[::1]") || !strcmp(host, "0.0.0.0") || !strcmp(host, "[::]") ||
           !strncmp(host, "[::ffff:127.", 12);
}

/* libcurl would send even these, key and all, to the proxy that the environment names. */
static int is_local_url(const char *url) {
    CURLU *parts = curl_url();
    char *host = NULL;
    int local = parts && !curl_url_set(parts, CURLUPART_URL, url, CURLU_GUESS_SCHEME) &&
                !curl_url_get(parts, CURLUPART_HOST, &host, 0) && is_local_host(host);
    curl_free(host);
    curl_url_cleanup(parts);
    return local;
}

static int configure(gramserve_client *client, long timeout_ms) {
    CURL *curl = client->curl;
    return (!is_local_url(client->urls[0]) || !curl_easy_setopt(curl, CURLOPT_PROXY, "")) &&
#if LIBCURL_VERSION_NUM >= 0x075500
           !curl_easy_setopt(curl, CURLOPT_PROTOCOLS_STR, "http,https") &&
#else
           !curl_easy_setopt(curl, CURLOPT_PROTOCOLS, (long)(CURLPROTO_HTTP | CURLPROTO_HTTPS)) &&
#endif
           !curl_easy_setopt(curl, CURLOPT_HTTPHEADER, client->headers) &&
           !curl_easy_setopt(curl, CURLOPT_TIMEOUT_MS, timeout_ms) &&
           !curl_easy_setopt(curl, CURLOPT_NOSIGNAL, 1L) &&
           !curl_easy_setopt(curl, CURLOPT_ERRORBUFFER, client->curl_error) &&
           !curl_easy_setopt(curl, CURLOPT_WRITEFUNCTION, receive);
}

/* After a fork, take a handle with the same options and no connection. The parent's handle is
 * never cleaned up here, because that would end the parent's TLS session. */
static int follow_fork(gramserve_client *client) {
    if (client->process == this_process()) return 1;
    CURL *own = curl_easy_duphandle(client->curl);
    if (!own) return 0;
    client->curl = own;
    client->process = this_process();
    return 1;
}

gramserve_client *gramserve_open(const char *url, const char *model, const char *api_key,
                                 long timeout_ms) {
    if (!url || timeout_ms < 0 || (api_key && strpbrk(api_key, "\r\n"))) return NULL;
    gramserve_client *client = calloc(1, sizeof *client);
    if (!client) return NULL;
    client->curl = curl_easy_init();
    client->process = this_process();
    if (client->curl && keep_address(client, url, model) && make_urls(client, NULL, 0) &&
        make_headers(client, api_key) &&
        configure(client, timeout_ms ? timeout_ms : DEFAULT_TIMEOUT_MS))
        return client;
    gramserve_close(client);
    return NULL;
}

int gramserve_set_memory(gramserve_client *client, const char *memory, uint64_t revision) {
    if (!client) return GRAMSERVE_INVALID_ARGUMENT;
    return make_urls(client, memory, revision) ? GRAMSERVE_OK : GRAMSERVE_OUT_OF_MEMORY;
}

void gramserve_close(gramserve_client *client) {
    if (!client) return;
    if (client->process == this_process()) curl_easy_cleanup(client->curl);
    curl_slist_free_all(client->headers);
    for (int query = 0; query < GS_QUERIES; query++) free(client->urls[query]);
    free(client->base);
    curl_free(client->model);
    free(client);
}

const char *gramserve_error_code(const gramserve_client *client) {
    return client ? client->code : "invalid_argument";
}

const char *gramserve_error_detail(const gramserve_client *client) {
    return client ? client->detail : "the client is NULL";
}

/* Records one of the negative statuses. */
static int fail(gramserve_client *client, int status, const char *detail) {
    static const char *const codes[] = {"unreachable", "timeout", "invalid_answer",
                                        "invalid_argument", "out_of_memory"};
    snprintf(client->code, sizeof client->code, "%s", codes[-status - 1]);
    snprintf(client->detail, sizeof client->detail, "%s", detail);
    return status;
}

static int refused(gramserve_client *client, int status, const buffer *body) {
    const char *json = (const char *)body->data;
    if (!gs_problem_member(json, body->size, "code", client->code, sizeof client->code))
        strcpy(client->code, "http_error");
    if (!gs_problem_member(json, body->size, "detail", client->detail, sizeof client->detail))
        snprintf(client->detail, sizeof client->detail, "the server answered %d", status);
    return status;
}

static int post(gramserve_client *client, gs_query query, const uint8_t *frame, size_t size,
                buffer *body) {
    CURL *curl = client->curl;
    long status = 0;
    client->curl_error[0] = '\0';
    CURLcode result = curl_easy_setopt(curl, CURLOPT_URL, client->urls[query]);
    if (!result) result = curl_easy_setopt(curl, CURLOPT_POSTFIELDSIZE_LARGE, (curl_off_t)size);
    if (!result) result = curl_easy_setopt(curl, CURLOPT_POSTFIELDS, (const char *)frame);
    if (!result) result = curl_easy_setopt(curl, CURLOPT_WRITEDATA, (void *)body);
    if (!result) {
        result = curl_easy_perform(curl);
        curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
    }
    if (body->out_of_memory || result == CURLE_OUT_OF_MEMORY)
        return fail(client, GRAMSERVE_OUT_OF_MEMORY, "no memory for the answer");
    /* A server may refuse a request and hang up before all of it has been sent. */
    if (status > 200) return refused(client, (int)status, body);
    const char *why = client->curl_error[0] ? client->curl_error : curl_easy_strerror(result);
    if (result == CURLE_OPERATION_TIMEDOUT) return fail(client, GRAMSERVE_TIMEOUT, why);
    if (result == CURLE_URL_MALFORMAT) return fail(client, GRAMSERVE_INVALID_ARGUMENT, why);
    if (result) return fail(client, GRAMSERVE_UNREACHABLE, why);
    if (status != 200) return fail(client, GRAMSERVE_INVALID_ANSWER, "there is no final status");
    return GRAMSERVE_OK;
}

static int ask(gramserve_client *client, gs_request request, gramserve_answer *answer) {
    if (answer) *answer = (gramserve_answer){0};
    if (!client) return GRAMSERVE_INVALID_ARGUMENT;
    if (!answer) return fail(client, GRAMSERVE_INVALID_ARGUMENT, "the answer is NULL");
    client->code[0] = client->detail[0] = '\0';
    if (!follow_fork(client)) return fail(client, GRAMSERVE_OUT_OF_MEMORY, "no memory after a fork");

    uint8_t *frame;
    size_t size;
    const char *why;
    int status = gs_write_request(&request, &frame, &size, &why);
    if (status) return fail(client, status, why);
    buffer body = {0};
    status = post(client, request.query, frame, size, &body);
    free(frame);
    if (!status && (status = gs_read_answer(&request, body.data, body.size, answer, &why)))
        fail(client, status, why);
    if (status)
        free(body.data);
    else
        answer->storage = body.data;
    return status;
}

int gramserve_score(gramserve_client *client, const gramserve_items *items,
                    gramserve_answer *answer) {
    return ask(client, (gs_request){GS_SCORE, items, 0, NULL, 0}, answer);
}

int gramserve_count(gramserve_client *client, const gramserve_items *items,
                    gramserve_answer *answer) {
    return ask(client, (gs_request){GS_COUNT, items, 0, NULL, 0}, answer);
}

int gramserve_logprob(gramserve_client *client, const gramserve_items *items, unsigned options,
                      gramserve_answer *answer) {
    return ask(client, (gs_request){GS_LOGPROB, items, options, NULL, 0}, answer);
}

int gramserve_perplexity(gramserve_client *client, const gramserve_items *items,
                         gramserve_answer *answer) {
    return ask(client, (gs_request){GS_PERPLEXITY, items, 0, NULL, 0}, answer);
}

int gramserve_encode(gramserve_client *client, const gramserve_items *items,
                     gramserve_answer *answer) {
    return ask(client, (gs_request){GS_ENCODE, items, 0, NULL, 0}, answer);
}

int gramserve_begin(gramserve_client *client, unsigned options, gramserve_answer *answer) {
    const gramserve_items empty = {.count = 1};
    return ask(client, (gs_request){GS_ADVANCE, &empty, options, NULL, 0}, answer);
}

int gramserve_advance(gramserve_client *client, const void *states, uint32_t width,
                      const gramserve_items *items, gramserve_answer *answer) {
    return ask(client, (gs_request){GS_ADVANCE, items, 0, states, width}, answer);
}

int gramserve_distribution(gramserve_client *client, const void *states, uint32_t width,
                           const gramserve_items *items, gramserve_answer *answer) {
    return ask(client, (gs_request){GS_DISTRIBUTION, items, 0, states, width}, answer);
}

void gramserve_answer_free(gramserve_answer *answer) {
    if (!answer) return;
    free(answer->storage);
    *answer = (gramserve_answer){0};
}
