"""Coverage-guided fuzzing with atheris: `python -m tests.fuzz.run TARGET [libFuzzer flags]`."""

import sys

import atheris

from gramserve.building.parsers import arpa, counts
from gramserve.container import reader
from gramserve.io import lines, sources
from gramserve.stores.kenlm import file, header, trie
from gramserve_client.protocol import frames
from gramserve_service.api import requests
from tests.fuzz import targets


def instrument(module):
    """Follow a module's plain Python. Kernels must keep their bytecode, for numba to read."""
    for member in list(vars(module).values()):
        for function in vars(member).values() if isinstance(member, type) else [member]:
            if type(function) is type(instrument) and function.__module__ == module.__name__:
                atheris.instrument_func(function)


def main(name, *flags):
    target, corpus = targets.TARGETS[name], targets.FOLDER / "corpus"
    corpus.mkdir()
    for number, data in enumerate(targets.examples(target)):
        (corpus / str(number)).write_bytes(data)
        target(data)  # compiles the kernels before the clock starts
    for module in (reader, header, file, trie, arpa, counts, lines, sources, frames, requests):
        instrument(module)
    atheris.Setup([name, str(corpus), *flags], target)
    atheris.Fuzz()


if __name__ == "__main__":
    main(*sys.argv[1:])
