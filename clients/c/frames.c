#include "frames.h"

#include <stdlib.h>
#include <string.h>

/* Arrays are copied to the wire and read from it in place. */
#if !defined(_WIN32) && !(defined(__BYTE_ORDER__) && __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__)
#error "the gramserve client needs a little-endian target"
#endif

enum { VERSION = 1, IDS = 1, RAW = 16 };

typedef struct {
    char magic[4];
    uint16_t version, flags;
    uint32_t items, width;
    uint64_t length, vocabulary_id;
} header;

typedef char sizes_match_the_wire[sizeof(header) == 32 && sizeof(double) == 8 && sizeof(float) == 4
                                      ? 1
                                      : -1];

const char *const gs_query_names[GS_QUERIES] = {"score",  "count",   "logprob",     "perplexity",
                                                "encode", "advance", "distribution"};

static uint64_t padded(uint64_t size) { return (size + 7) & ~(uint64_t)7; }

static int refuse(int status, const char **why, const char *reason) {
    *why = reason;
    return status;
}

/* Returns what is wrong with a request, or NULL and the length of its payload. */
static const char *measure(const gs_request *request, uint64_t *length) {
    const gramserve_items *items = request->items;
    if (!items) return "the items are NULL";
    if (items->texts && items->ids) return "give texts or ids, not both";
    if (request->options & ~(unsigned)(GRAMSERVE_NO_BOS | GRAMSERVE_NO_EOS | GRAMSERVE_DETAILS))
        return "an option is not defined";
    if (request->width % 8) return "the width of a state must be a multiple of 8";
    if (items->count && !request->states != !request->width)
        return "give states and their width, or neither";
    *length = 0;
    if (items->texts) {
        for (uint32_t i = 0; i < items->count; i++) {
            if (!items->texts[i]) return "a text is NULL";
            *length += strlen(items->texts[i]);
            if (*length > UINT32_MAX) return "the texts must total less than 4 GiB";
        }
    } else if (items->offsets) {
        if (items->offsets[0]) return "offsets must start at 0";
        for (uint32_t i = 0; i < items->count; i++)
            if (items->offsets[i + 1] < items->offsets[i]) return "offsets must never fall";
        *length = items->offsets[items->count];
        if (*length && !items->ids) return "there are offsets but no ids";
    } else if (items->ids) {
        *length = items->count;
    }
    return NULL;
}

int gs_write_request(const gs_request *request, uint8_t **frame, size_t *size, const char **why) {
    const gramserve_items *items = request->items;
    header head = {{'G', 'S', 'L', 'Q'}, VERSION, 0, 0, 0, 0, 0};
    const char *fault = measure(request, &head.length);
    if (fault) return refuse(GRAMSERVE_INVALID_ARGUMENT, why, fault);
    head.flags = (uint16_t)(request->options | (items->ids ? IDS : items->raw ? RAW : 0));
    head.items = items->count;
    head.width = request->width;
    head.vocabulary_id = items->ids ? items->vocabulary_id : 0;

    uint64_t states_at = sizeof head + padded(4 * ((uint64_t)head.items + 1));
    uint64_t states_size = (uint64_t)head.items * head.width;
    uint64_t payload_size = items->ids ? 4 * head.length : head.length;
    uint64_t total = states_at + states_size + payload_size;
    if (states_size > SIZE_MAX / 2 || total > SIZE_MAX / 2)
        return refuse(GRAMSERVE_INVALID_ARGUMENT, why, "the request is too large");
    uint8_t *out = calloc(1, (size_t)total);
    if (!out) return refuse(GRAMSERVE_OUT_OF_MEMORY, why, "no memory for the request");

    uint8_t *payload = out + states_at + states_size;
    uint32_t end = 0;
    memcpy(out, &head, sizeof head);
    for (uint32_t i = 0; i < head.items; i++) {
        if (items->texts) {
            size_t length = strlen(items->texts[i]);
            memcpy(payload + end, items->texts[i], length);
            end += (uint32_t)length;
        } else if (items->ids) {
            end = items->offsets ? items->offsets[i + 1] : i + 1;
        }
        memcpy(out + sizeof head + 4 * ((size_t)i + 1), &end, 4);
    }
    if (states_size) memcpy(out + states_at, request->states, (size_t)states_size);
    if (items->ids) memcpy(payload, items->ids, 4 * (size_t)head.length);
    *frame = out;
    *size = (size_t)total;
    return GRAMSERVE_OK;
}

typedef struct {
    const uint8_t *at;
    size_t left;
    int overrun;
} reader;

/* The next array and its padding, or NULL with `overrun` set. */
static const void *take(reader *in, uint64_t count, size_t entry_size) {
    const uint8_t *array = in->at;
    if (count > in->left / entry_size || padded(count * entry_size) > in->left) {
        in->overrun = 1;
        return NULL;
    }
    size_t size = (size_t)padded(count * entry_size);
    in->at += size;
    in->left -= size;
    return array;
}

static const char *take_lines(reader *in, uint64_t count) {
    const char *text = (const char *)in->at;
    for (; count; count--) {
        const uint8_t *feed = memchr(in->at, '\n', in->left);
        if (!feed) {
            in->overrun = 1;
            return NULL;
        }
        in->left -= (size_t)(feed + 1 - in->at);
        in->at = feed + 1;
    }
    return text;
}

/* Whether callers can walk the per-token arrays by `token_counts` and stay inside them. */
static int tokens_add_up(const gramserve_answer *answer) {
    uint64_t left = answer->tokens;
    for (uint32_t i = 0; i < answer->count; i++) {
        if (answer->token_counts[i] < 0 || (uint64_t)answer->token_counts[i] > left) return 0;
        left -= (uint64_t)answer->token_counts[i];
    }
    return left == 0;
}

static const char *read_arrays(const gs_request *request, reader *in, gramserve_answer *out) {
    switch (request->query) {
    case GS_SCORE:
        out->log10_probs = take(in, out->count, 8);
        out->ngram_lengths = take(in, out->count, 1);
        out->oov = take(in, out->count, 1);
        break;
    case GS_COUNT:
        out->counts = take(in, out->count, 8);
        break;
    case GS_LOGPROB:
    case GS_PERPLEXITY:
        out->log10_probs = take(in, out->count, 8);
        out->token_counts = take(in, out->count, 8);
        out->oov_counts = take(in, out->count, 8);
        out->perplexities = take(in, out->count, 8);
        if (!(request->options & GRAMSERVE_DETAILS)) break;
        out->token_log10_probs = take(in, out->tokens, 8);
        out->token_ngram_lengths = take(in, out->tokens, 1);
        out->token_oov = take(in, out->tokens, 1);
        out->token_text = take_lines(in, out->tokens);
        break;
    case GS_ENCODE:
        out->token_counts = take(in, out->count, 8);
        out->ids = take(in, out->tokens, 4);
        break;
    case GS_ADVANCE:
        if (out->count &&
            (!out->width || out->width % 8 || (request->width && out->width != request->width)))
            return "the answer's states have the wrong width";
        out->log10_probs = take(in, out->count, 8);
        out->ngram_lengths = take(in, out->count, 1);
        out->states = take(in, (uint64_t)out->count * out->width, 1);
        break;
    default:
        if (out->count && !out->width) return "the answer's rows are empty";
        out->rows = take(in, (uint64_t)out->count * out->width, 4);
    }
    if (in->overrun) return "the answer is cut short";
    if (in->left) return "the answer goes on after its last array";
    if ((out->ids || out->token_text) && !tokens_add_up(out))
        return "the answer's token counts do not add up";
    return NULL;
}

int gs_read_answer(const gs_request *request, const uint8_t *frame, size_t size,
                   gramserve_answer *answer, const char **why) {
    header head;
    if (size < sizeof head || memcmp(frame, "GSLA", 4))
        return refuse(GRAMSERVE_INVALID_ANSWER, why, "the answer is not a gramserve frame");
    memcpy(&head, frame, sizeof head);
    if (head.version != VERSION)
        return refuse(GRAMSERVE_INVALID_ANSWER, why, "the answer is of another version");
    unsigned flags = request->query == GS_ENCODE ? IDS : request->options & GRAMSERVE_DETAILS;
    if (head.flags != flags || head.items != request->items->count)
        return refuse(GRAMSERVE_INVALID_ANSWER, why, "the answer does not match the request");

    reader in = {frame + sizeof head, size - sizeof head, 0};
    gramserve_answer out = {.count = head.items,
                            .width = head.width,
                            .tokens = head.length,
                            .vocabulary_id = head.vocabulary_id};
    const char *fault = read_arrays(request, &in, &out);
    if (fault) return refuse(GRAMSERVE_INVALID_ANSWER, why, fault);
    *answer = out;
    return GRAMSERVE_OK;
}

/* The value of a \uXXXX at `at`, or -1. */
static long escaped_unit(const char *at, const char *end) {
    char digits[5] = "";
    if (end - at < 6 || at[0] != '\\' || at[1] != 'u') return -1;
    memcpy(digits, at + 2, 4);
    return strspn(digits, "0123456789abcdefABCDEF") == 4 ? strtol(digits, NULL, 16) : -1;
}

/* Moves past one character of a JSON string, and returns the length of its UTF-8 in `bytes`.
 * An escaped NUL or lone surrogate becomes U+FFFD. */
static size_t next_character(const char **at, const char *end, unsigned char bytes[4]) {
    static const char letters[] = "bfnrt", controls[] = "\b\f\n\r\t";
    static const unsigned char leads[] = {0, 0, 0xC0, 0xE0, 0xF0};
    long point = escaped_unit(*at, end);
    size_t length = 1;
    if (point < 0) {
        bytes[0] = (unsigned char)*(*at)++;
        if (bytes[0] == '\\' && *at < end) {
            const char *letter = memchr(letters, **at, sizeof letters - 1);
            bytes[0] = (unsigned char)(letter ? controls[letter - letters] : **at);
            ++*at;
        }
        while (length < 4 && *at < end && (**at & 0xC0) == 0x80)
            bytes[length++] = (unsigned char)*(*at)++;
        return length;
    }
    *at += 6;
    long low = escaped_unit(*at, end);
    if (point >= 0xD800 && point < 0xDC00 && low >= 0xDC00 && low < 0xE000) {
        point = 0x10000 + ((point - 0xD800) << 10) + (low - 0xDC00);
        *at += 6;
    } else if (!point || (point >= 0xD800 && point < 0xE000)) {
        point = 0xFFFD;
    }
    length = point < 0x80 ? 1 : point < 0x800 ? 2 : point < 0x10000 ? 3 : 4;
    for (size_t i = length - 1; i; i--, point >>= 6)
        bytes[i] = (unsigned char)(0x80 | (point & 0x3F));
    bytes[0] = (unsigned char)(leads[length] | point);
    return length;
}

/* Copies the string whose opening quote is just before `*at`. Returns 0 if it has no end. */
static int read_string(const char **at, const char *end, char *out, size_t capacity) {
    size_t used = 0;
    while (*at < end && **at != '"') {
        unsigned char bytes[4];
        size_t length = next_character(at, end, bytes);
        if (used + length < capacity) {
            memcpy(out + used, bytes, length);
            used += length;
        } else {
            capacity = 0;
        }
    }
    out[*at < end ? used : 0] = '\0';
    if (*at == end) return 0;
    ++*at;
    return 1;
}

int gs_problem_member(const char *json, size_t size, const char *name, char *out, size_t capacity) {
    char key[32] = "";
    ptrdiff_t depth = 0;
    int wanted = 0;
    out[0] = '\0';
    if (!size) return 0;
    for (const char *at = json, *end = json + size; at < end;) {
        char c = *at++;
        if (c == '"' && wanted && depth == 1) return read_string(&at, end, out, capacity);
        if (c == '"') read_string(&at, end, key, sizeof key);
        if (c == '{' || c == '[') depth++;
        if (c == '}' || c == ']') depth--;
        if (c == ':' || c == ',') wanted = c == ':' && depth == 1 && !strcmp(key, name);
    }
    return 0;
}
