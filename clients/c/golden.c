/* The driver of tests/clients/test_c_client.py.
 *
 *   golden request           writes the request's frame
 *   golden answer            decodes the answer
 *   golden cuts              prints each length at which the answer, cut short, is accepted
 *   golden ask URL TIMEOUT   sends the request through the public functions
 *   golden member NAME SIZE  takes the answer as JSON, and writes one member
 *
 * Standard input is a line "QUERY OPTIONS RAW COUNT WIDTH VOCABULARY_ID", then five blocks: texts
 * (each ending in NUL), ids, offsets, states and an answer. A block is an i64 size, or -1 for
 * NULL, and its bytes. An answer is printed as JSON, with its arrays in hexadecimal. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "frames.h"

static void require(int condition) {
    if (condition) return;
    fputs("golden: bad input or no memory\n", stderr);
    exit(2);
}

/* Blocks have no spare bytes, so that a sanitizer sees any read past the end. */
static void *read_block(size_t *size) {
    int64_t length;
    require(fread(&length, sizeof length, 1, stdin) == 1);
    *size = length < 0 ? 0 : (size_t)length;
    if (length < 0) return NULL;
    void *block = malloc(*size ? *size : 1);
    require(block && fread(block, 1, *size, stdin) == *size);
    return block;
}

static void print_array(const char *name, const void *array, uint64_t size) {
    if (!array) return;
    printf(", \"%s\": \"", name);
    for (uint64_t i = 0; i < size; i++) printf("%02x", ((const uint8_t *)array)[i]);
    putchar('"');
}

static void print_answer(const gramserve_answer *a) {
    uint64_t text_size = 0, cells = (uint64_t)a->count * a->width;
    for (uint64_t lines = 0; a->token_text && lines < a->tokens;)
        lines += a->token_text[text_size++] == '\n';
    printf("{\"width\": %" PRIu32 ", \"vocabulary_id\": %" PRIu64, a->width, a->vocabulary_id);
#define PRINT(name, entries) print_array(#name, a->name, (entries) * sizeof *a->name)
    PRINT(log10_probs, a->count);
    PRINT(ngram_lengths, a->count);
    PRINT(oov, a->count);
    PRINT(counts, a->count);
    PRINT(token_counts, a->count);
    PRINT(oov_counts, a->count);
    PRINT(perplexities, a->count);
    PRINT(token_log10_probs, a->tokens);
    PRINT(token_ngram_lengths, a->tokens);
    PRINT(token_oov, a->tokens);
    PRINT(token_text, text_size);
    PRINT(ids, a->tokens);
    PRINT(states, cells);
    PRINT(rows, cells);
    puts("}");
}

static int call(gramserve_client *client, const gs_request *r, gramserve_answer *answer) {
    switch (r->query) {
    case GS_SCORE: return gramserve_score(client, r->items, answer);
    case GS_COUNT: return gramserve_count(client, r->items, answer);
    case GS_LOGPROB: return gramserve_logprob(client, r->items, r->options, answer);
    case GS_PERPLEXITY: return gramserve_perplexity(client, r->items, answer);
    case GS_ENCODE: return gramserve_encode(client, r->items, answer);
    case GS_ADVANCE:
        if (r->options) return gramserve_begin(client, r->options, answer);
        return gramserve_advance(client, r->states, r->width, r->items, answer);
    default: return gramserve_distribution(client, r->states, r->width, r->items, answer);
    }
}

static int ask(const gs_request *request, const char *url, long timeout_ms) {
    gramserve_answer answer;
    gramserve_client *client = gramserve_open(url, NULL, NULL, timeout_ms);
    require(client != NULL);
    int status = call(client, request, &answer);
    if (status)
        fprintf(stderr, "%d %s: %s\n", status, gramserve_error_code(client),
                gramserve_error_detail(client));
    gramserve_close(client);
    if (!status) print_answer(&answer);
    gramserve_answer_free(&answer);
    return status;
}

static void print_accepted_cuts(const gs_request *request, const uint8_t *frame, size_t size) {
    for (size_t length = 0; length < size; length++) {
        gramserve_answer answer;
        const char *why;
        uint8_t *cut = malloc(length ? length : 1);
        require(cut != NULL);
        memcpy(cut, frame, length);
        if (gs_read_answer(request, cut, length, &answer, &why) != GRAMSERVE_INVALID_ANSWER)
            printf("%zu\n", length);
        free(cut);
    }
}

static int run(int argc, char **argv, const gs_request *request, const uint8_t *frame,
               size_t size) {
    const char *why = "";
    int status = GRAMSERVE_OK;
    if (argc == 4 && !strcmp(argv[1], "ask")) return ask(request, argv[2], atol(argv[3]));
    if (argc == 4 && !strcmp(argv[1], "member")) {
        size_t capacity = (size_t)atol(argv[3]);
        char *value = malloc(capacity);
        require(value != NULL);
        gs_problem_member((const char *)frame, size, argv[2], value, capacity);
        fputs(value, stdout);
        free(value);
    } else if (argc == 2 && !strcmp(argv[1], "request")) {
        uint8_t *written = NULL;
        status = gs_write_request(request, &written, &size, &why);
        if (!status) fwrite(written, 1, size, stdout);
        free(written);
    } else if (argc == 2 && !strcmp(argv[1], "answer")) {
        gramserve_answer answer;
        status = gs_read_answer(request, frame, size, &answer, &why);
        if (!status) print_answer(&answer);
    } else {
        require(argc == 2 && !strcmp(argv[1], "cuts"));
        print_accepted_cuts(request, frame, size);
    }
    if (status) fprintf(stderr, "%d: %s\n", status, why);
    return status;
}

int main(int argc, char **argv) {
    enum { TEXTS, IDS, OFFSETS, STATES, ANSWER, BLOCKS };
    gramserve_items items = {0};
    gs_request request = {GS_SCORE, &items, 0, NULL, 0};
    char name[16];
    require(scanf("%15s %u %d %" SCNu32 " %" SCNu32 " %" SCNu64, name, &request.options, &items.raw,
                  &items.count, &request.width, &items.vocabulary_id) == 6 &&
            getchar() == '\n');
    while (strcmp(name, gs_query_names[request.query])) require(++request.query < GS_QUERIES);

    void *blocks[BLOCKS];
    size_t sizes[BLOCKS];
    for (int i = 0; i < BLOCKS; i++) blocks[i] = read_block(&sizes[i]);
    const char **texts = malloc(((size_t)items.count + 1) * sizeof *texts);
    const char *text = blocks[TEXTS];
    require(texts != NULL);
    for (uint32_t i = 0; text && i < items.count; i++, text += strlen(text) + 1) texts[i] = text;
    items.texts = text ? texts : NULL;
    items.ids = blocks[IDS];
    items.offsets = blocks[OFFSETS];
    request.states = blocks[STATES];

    int status = run(argc, argv, &request, blocks[ANSWER], sizes[ANSWER]);
    for (int i = 0; i < BLOCKS; i++) free(blocks[i]);
    free(texts);
    return status != 0;
}
