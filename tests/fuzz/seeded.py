"""Seeded mutations: `python -m tests.fuzz.seeded [NAME ...]`, for a target or a kind of model.

It prints a line of JSON for each name. `--case HEX` runs one case, with its traceback.
"""

import argparse
import contextlib
import faulthandler
import json
import multiprocessing
import random
import resource
import signal
import tempfile
import traceback
from collections import Counter, deque
from pathlib import Path

import gramserve
from tests.fuzz.crafting import EDIT_BYTES, FOLDER, KINDS, answers, craft, example, extremes
from tests.fuzz.targets import TARGETS, examples

NAMES = [*TARGETS, *KINDS]
CASES = 150
_MOST_CRASHES = 20
_SECONDS = 60
"""For a case, which takes milliseconds unless it leads to a kernel that is not yet compiled."""
_MEMORY = 256 << 20
"""The bytes that a case may take, in memory or in a file. Its input has a few thousand."""


def runner(name):
    """Return a function that runs a case and says what came of it. Kernels are compiled here."""
    if name in TARGETS:
        for data in examples(TARGETS[name]):
            TARGETS[name](data)
        return lambda case: TARGETS[name](case) or "ran"
    sound = answers(example(name), name)

    def run(case):
        try:
            return "same" if answers(craft(name, case), name) == sound else "changed"
        except gramserve.ModelFileError:
            return "refused"

    return run


def cases(name, count, seed):
    rng = random.Random(f"{name} {seed}")
    if name in KINDS:
        edits = [rng.randbytes(EDIT_BYTES * rng.choice([1, 1, 2, 3])) for _ in range(count)]
        return edits + extremes(name)
    sound = examples(TARGETS[name])
    mutants = [bytearray(rng.choice(sound)) for _ in range(count)]
    for mutant in mutants:
        for _ in range(rng.randint(1, 6)):
            mutant[rng.randrange(len(mutant))] = rng.choice(b"\0\xff\n\t -19e\\" + rng.randbytes(9))
    return list(map(bytes, mutants))


def _set_limits():
    tempfile.tempdir = str(FOLDER)  # which the parent removes, even if this process is killed
    resource.setrlimit(resource.RLIMIT_FSIZE, (_MEMORY,) * 2)
    with contextlib.suppress(FileNotFoundError):  # only Linux has it
        used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_DATA, (used + _MEMORY,) * 2)


def _run_all(run, mutants, results):
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    _set_limits()
    for case in mutants:
        signal.alarm(_SECONDS)  # no handler runs while a kernel loops, but the default one kills
        try:
            results.send((run(case), None))
        except Exception as error:
            where = traceback.extract_tb(error.__traceback__)[-1]
            results.send((f"{type(error).__name__} at {where.filename}:{where.lineno}", str(error)))


def _in_a_child(run, mutants):
    """Yield each case's outcome and its error, if any. A crash or a hang is the last."""
    results, sender = multiprocessing.Pipe(duplex=False)
    fork = multiprocessing.get_context("fork")
    child = fork.Process(target=_run_all, args=(run, mutants, sender))
    child.start()
    sender.close()
    with results, contextlib.suppress(EOFError):
        while True:
            yield results.recv()
    child.join()
    if child.exitcode:
        hung = child.exitcode == -signal.SIGALRM
        yield "A hang" if hung else "A crash", f"exit status {child.exitcode}"


def campaign(name, count, seed):
    """Count the outcomes, and keep the first case of each fault."""
    run, waiting = runner(name), deque(cases(name, count, seed))
    outcomes, faults = Counter(), {}
    while waiting and outcomes["A crash"] < _MOST_CRASHES and not outcomes["A hang"]:
        for outcome, error in _in_a_child(run, waiting):
            again = f"python -m tests.fuzz.seeded {name} --case {waiting.popleft().hex()}"
            outcomes[outcome] += 1
            if error is not None:
                faults.setdefault(outcome, f"{error[:200]}: {again}")
    return {"name": name, "outcomes": outcomes, "faults": faults}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=NAMES, help=", ".join(NAMES))
    parser.add_argument("--cases", type=int, default=CASES)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--case", type=bytes.fromhex)
    given = parser.parse_args()
    faulthandler.enable()
    for name in given.names:
        if given.case is None:
            print(json.dumps(campaign(name, given.cases, given.seed)), flush=True)
        else:
            run = runner(name)
            _set_limits()
            print(run(given.case))


if __name__ == "__main__":
    main()
