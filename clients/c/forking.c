/* A test driver: a parent and its children all go on using one client, and count wrong answers. */
#define _POSIX_C_SOURCE 200809L

#include <stdio.h>
#include <sys/wait.h>
#include <unistd.h>

#include "gramserve.h"

enum { CHILDREN = 3, CALLS = 100, TIMEOUT_MS = 2000 };

static const char *const SENTENCES[CHILDREN + 1] = {"a", "a a", "a a a", "a a a a"};

/* Each process has a sentence of its own length, so an answer shows whose it is. */
static int all_right(gramserve_client *client, int process) {
    gramserve_items sentence = {.count = 1, .texts = &SENTENCES[process]};
    int right = 1;
    for (int call = 0; right && call < CALLS; call++) {
        gramserve_answer answer;
        right = !gramserve_logprob(client, &sentence, GRAMSERVE_NO_EOS, &answer) &&
                answer.token_counts[0] == process + 1;
        gramserve_answer_free(&answer);
    }
    return right;
}

int main(int argc, char **argv) {
    gramserve_client *client = argc == 2 ? gramserve_open(argv[1], NULL, NULL, TIMEOUT_MS) : NULL;
    if (!client || !all_right(client, 0)) return 2;
    for (int child = 1; child <= CHILDREN; child++) {
        if (fork() == 0) {
            int right = all_right(client, child);
            gramserve_close(client);
            _exit(!right);
        }
    }
    int wrong = !all_right(client, 0), status;
    while (wait(&status) > 0) wrong += status != 0;
    printf("%d wrong\n", wrong + !all_right(client, 0));
    gramserve_close(client);
    return 0;
}
