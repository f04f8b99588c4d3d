/* Scores a sentence whole, then word by word as a decoder would.
 * A key, if the server needs one, is read from GRAMSERVE_API_KEY. */
#include <stdio.h>
#include <stdlib.h>

#include "gramserve.h"

static const uint32_t END_OF_SENTENCE = 2;

static int whole(gramserve_client *client, const gramserve_items *sentence) {
    gramserve_answer answer;
    int status = gramserve_logprob(client, sentence, 0, &answer);
    if (!status) printf("logprob %.6f\n", answer.log10_probs[0]);
    gramserve_answer_free(&answer);
    return status;
}

/* A decoder would pass its whole beam to each advance: a state and a word for each hypothesis. */
static int word_by_word(gramserve_client *client, const gramserve_items *sentence) {
    gramserve_answer words, state = {0};
    double total = 0;
    int status = gramserve_encode(client, sentence, &words);
    if (!status) status = gramserve_begin(client, 0, &state);
    for (uint64_t i = 0; !status && i <= words.tokens; i++) {
        gramserve_items word = {.count = 1,
                                .ids = i < words.tokens ? &words.ids[i] : &END_OF_SENTENCE,
                                .vocabulary_id = words.vocabulary_id};
        gramserve_answer next;
        status = gramserve_advance(client, state.states, state.width, &word, &next);
        if (!status) total += next.log10_probs[0];
        gramserve_answer_free(&state);
        state = next;
    }
    if (!status) printf("advance %.6f\n", total);
    gramserve_answer_free(&state);
    gramserve_answer_free(&words);
    return status;
}

int main(int argc, char **argv) {
    if (argc < 3 || argc > 5) {
        fputs("usage: example URL SENTENCE [MODEL [MEMORY]]\n", stderr);
        return 2;
    }
    gramserve_client *client = gramserve_open(argv[1], argv[3], getenv("GRAMSERVE_API_KEY"), 0);
    if (!client) {
        fputs("cannot make a client\n", stderr);
        return 1;
    }
    const char *texts[] = {argv[2]};
    gramserve_items sentence = {.count = 1, .texts = texts};
    int status = gramserve_set_memory(client, argc == 5 ? argv[4] : NULL, 0);
    if (!status) status = whole(client, &sentence);
    if (!status) status = word_by_word(client, &sentence);
    if (status)
        fprintf(stderr, "%d %s: %s\n", status, gramserve_error_code(client),
                gramserve_error_detail(client));
    gramserve_close(client);
    return status != 0;
}
