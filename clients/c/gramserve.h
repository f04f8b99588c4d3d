/* A client for gramserve's binary protocol (docs/wire-format.md), in C99 on libcurl.
 *
 * A client serves one thread at a time and keeps its connection between calls. Nothing is
 * retried. A forked child may go on using it, and gets a connection of its own. A proxy in the
 * environment is used, but never for this machine's own addresses. It needs libcurl 7.62 or later;
 * before 7.84, call curl_global_init before starting threads. */
#ifndef GRAMSERVE_H
#define GRAMSERVE_H

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct gramserve_client gramserve_client;

/* A query returns GRAMSERVE_OK, the HTTP status of a refusal, or one of the negative values.
 * The strings are what gramserve_error_code then gives. */
enum {
    GRAMSERVE_OK = 0,
    GRAMSERVE_UNREACHABLE = -1,      /* "unreachable" */
    GRAMSERVE_TIMEOUT = -2,          /* "timeout" */
    GRAMSERVE_INVALID_ANSWER = -3,   /* "invalid_answer" */
    GRAMSERVE_INVALID_ARGUMENT = -4, /* "invalid_argument" */
    GRAMSERVE_OUT_OF_MEMORY = -5     /* "out_of_memory" */
};

/* Options, to be combined with `|`. */
enum { GRAMSERVE_NO_BOS = 2, GRAMSERVE_NO_EOS = 4, GRAMSERVE_DETAILS = 8 };

/* Set `texts` or `ids` and leave the rest zero. With neither, there are `count` empty items. */
typedef struct {
    uint32_t count;
    const char *const *texts; /* `count` strings */
    int raw;                  /* nonzero if the texts need not be UTF-8 */
    const uint32_t *ids;
    const uint32_t *offsets; /* `count` + 1 positions in `ids`, from 0; NULL for one id an item */
    uint64_t vocabulary_id;  /* that of the answer that gave the ids */
} gramserve_items;

/* An array has `count` entries unless it says otherwise, and is NULL if the query does not give
 * it. The arrays last until gramserve_answer_free, whatever becomes of the client. */
typedef struct {
    uint32_t count;
    uint32_t width;  /* the bytes of a state, or the words of a row */
    uint64_t tokens; /* the length of the per-token arrays */
    uint64_t vocabulary_id;
    const double *log10_probs;          /* score, logprob, perplexity, advance */
    const uint8_t *ngram_lengths;       /* score, advance */
    const uint8_t *oov;                 /* score */
    const int64_t *counts;              /* count */
    const int64_t *token_counts;        /* logprob, perplexity, encode */
    const int64_t *oov_counts;          /* logprob, perplexity */
    const double *perplexities;         /* logprob, perplexity */
    const double *token_log10_probs;    /* details: `tokens` entries */
    const uint8_t *token_ngram_lengths; /* details: `tokens` entries */
    const uint8_t *token_oov;           /* details: `tokens` entries */
    const char *token_text;             /* details: `tokens` lines, with no NUL after the last */
    const uint32_t *ids;                /* encode: `tokens` entries */
    const uint8_t *states;              /* begin, advance: `count` of `width` bytes */
    const float *rows;                  /* distribution: `count` of `width` log10 probabilities */
    void *storage;                      /* private */
} gramserve_answer;

/* `url` is http://... or https://...; `model` and `api_key` may be NULL. `timeout_ms` bounds each
 * query, and 0 means 30 seconds. No connection is made yet. Returns NULL if memory is short,
 * `url` is NULL, the timeout is negative, or the key has a line break. */
gramserve_client *gramserve_open(const char *url, const char *model, const char *api_key,
                                 long timeout_ms);
void gramserve_close(gramserve_client *client);

/* Apply a memory over the model in later queries: a name, several with commas between them, or
 * NULL for none. With a `revision` above 0, the server waits briefly until it has that write of
 * the last. Ids of a memory's own words need their `vocabulary_id`, even beside states. Returns
 * GRAMSERVE_OK, or GRAMSERVE_OUT_OF_MEMORY and leaves the client as it was. */
int gramserve_set_memory(gramserve_client *client, const char *memory, uint64_t revision);

/* The `code` and `detail` of the last query's problem document, until the next query. Both are
 * empty after a success. A refusal with no such document has the code "http_error". */
const char *gramserve_error_code(const gramserve_client *client);
const char *gramserve_error_detail(const gramserve_client *client);

/* Each query overwrites `*answer` without freeing it, and leaves it zeroed on failure. */
int gramserve_score(gramserve_client *client, const gramserve_items *items,
                    gramserve_answer *answer);
int gramserve_count(gramserve_client *client, const gramserve_items *items,
                    gramserve_answer *answer);
int gramserve_logprob(gramserve_client *client, const gramserve_items *items, unsigned options,
                      gramserve_answer *answer);
int gramserve_encode(gramserve_client *client, const gramserve_items *items,
                     gramserve_answer *answer);

/* Each item is a document, whose lines are sentences. An item of ids is one sentence. */
int gramserve_perplexity(gramserve_client *client, const gramserve_items *items,
                         gramserve_answer *answer);

/* One state: the start of a sentence, or no context with GRAMSERVE_NO_BOS. States are opaque,
 * may be copied, and have equal futures if their bytes are equal. */
int gramserve_begin(gramserve_client *client, unsigned options, gramserve_answer *answer);

/* `states` is one state of `width` bytes for each item, which moves it on. With NULL and 0, each
 * item starts a sentence. `advance` gives the new states; `distribution` gives every word's
 * probability after each. A state of a replaced model is refused with 409 "stale_state". */
int gramserve_advance(gramserve_client *client, const void *states, uint32_t width,
                      const gramserve_items *items, gramserve_answer *answer);
int gramserve_distribution(gramserve_client *client, const void *states, uint32_t width,
                           const gramserve_items *items, gramserve_answer *answer);

/* Frees the arrays and zeroes `*answer`. A zeroed answer may be freed. */
void gramserve_answer_free(gramserve_answer *answer);

#ifdef __cplusplus
}
#endif

#endif
