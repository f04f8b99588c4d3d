/* The formats on the wire, with no I/O. Private to the client. */
#ifndef GRAMSERVE_FRAMES_H
#define GRAMSERVE_FRAMES_H

#include <stddef.h>

#include "gramserve.h"

typedef enum {
    GS_SCORE,
    GS_COUNT,
    GS_LOGPROB,
    GS_PERPLEXITY,
    GS_ENCODE,
    GS_ADVANCE,
    GS_DISTRIBUTION,
    GS_QUERIES
} gs_query;

extern const char *const gs_query_names[GS_QUERIES];

typedef struct {
    gs_query query;
    const gramserve_items *items;
    unsigned options;
    const void *states;
    uint32_t width;
} gs_request;

/* Both return a status, and on failure point `*why` at a constant string. */

/* On success the caller frees `*frame`. */
int gs_write_request(const gs_request *request, uint8_t **frame, size_t *size, const char **why);

/* Accepts only a whole frame that answers `request`. The arrays point into `frame`, which must
 * be aligned to 8 bytes. On failure `*answer` is untouched. */
int gs_read_answer(const gs_request *request, const uint8_t *frame, size_t size,
                   gramserve_answer *answer, const char **why);

/* Copies the string member `name` of a JSON object to `out`, cut between characters to fit
 * `capacity` (at least 1) with its NUL. Returns 0, with `out` empty, if there is none. */
int gs_problem_member(const char *json, size_t size, const char *name, char *out, size_t capacity);

#endif
