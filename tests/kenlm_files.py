"""KenLM binaries of every type, made by `build_binary`, and KenLM's answers about them."""

import os
import subprocess
from pathlib import Path

import numpy as np
import pytest

from tests import reference
from tests.support import FIXTURES

TYPES = {
    "probing": ["probing"],
    "rest probing": ["probing"],
    "trie": ["trie"],
    "quantised trie": ["-q", "6", "-b", "5", "trie"],
    "array trie": ["-a", "64", "trie"],
    "quantised array trie": ["-q", "8", "-a", "3", "trie"],
}
TINY_LINES = reference.make_corpus(seed=3, sentences=40, vocabulary=12)
TINY = {kind: FIXTURES / "kenlm" / f"{kind.replace(' ', '-')}.binary" for kind in TYPES}
"""Trigram models of `TINY_LINES`, which are kept so that most tests need no KenLM."""
TINY_WITHOUT_WORDS = FIXTURES / "kenlm" / "without-words.binary"


def tool(name):
    if not os.environ.get("KENLM_BIN"):
        pytest.skip("KenLM's tools are not built (run `export KENLM_BIN=$(.ci/kenlm)`)")
    return Path(os.environ["KENLM_BIN"]) / name


def build_binary(folder, model, kind, *flags, name="lm"):
    """Compile a `reference.Backoff`, or the text of an ARPA file. Return the binary's path."""
    arpa, binary = folder / f"{name}.arpa", folder / f"{name}.binary"
    arpa.write_bytes(model if isinstance(model, bytes) else model.arpa().encode())
    if kind == "rest probing":
        flags = *flags, "-r", " ".join(_lower_orders(folder, model))
    binary.unlink(missing_ok=True)  # it may still be mapped
    command = [tool("build_binary"), "-S", "20M", "-i", *flags, *TYPES[kind], arpa, binary]
    done = subprocess.run(command, capture_output=True)
    assert done.returncode == 0, done.stderr[-2000:]
    return binary


def _lower_orders(folder, model):
    for order in range(1, model.order):
        entries = {ngram: values for ngram, values in model.entries.items() if len(ngram) <= order}
        path = folder / f"lower-{order}.arpa"
        path.write_bytes(reference.Backoff(entries, order).arpa().encode())
        yield str(path)


def make_tiny(folder):
    model = reference.kneser_ney(TINY_LINES, 3)
    wanted = [(path, kind, []) for kind, path in TINY.items()]
    for path, kind, flags in [*wanted, (TINY_WITHOUT_WORDS, "probing", ["-v"])]:
        if not path.exists():
            path.write_bytes(build_binary(folder, model, kind, *flags).read_bytes())


def assert_agrees(model, peer, sentences, *, same_lengths=True, **markers):
    """Every token's score, matched length and unknown flag are those of a `kenlm.Model`.

    KenLM adds in 32-bit floats, which near -100 are nearly 1e-5 apart.
    """
    result = model.logprob(sentences, details=True, **markers)
    for index, sentence in enumerate(sentences):
        expected = list(peer.full_scores(sentence, **markers))
        scores, lengths, unknown = ([token[field] for token in expected] for field in range(3))
        assert result.token_log10_probs[index].tolist() == pytest.approx(scores, 2e-7, 1e-5), (
            sentence
        )
        longer_by = result.token_ngram_lengths[index] - np.array(lengths, int)
        assert (longer_by == 0 if same_lengths else longer_by >= 0).all(), sentence
        assert result.token_oov[index].tolist() == unknown, sentence


def read_arpa(path):
    """Map each n-gram of an ARPA file to its probability and backoff, checking the header."""
    header, *sections = path.read_text().removesuffix("\n\\end\\\n").split("\n\\")
    entries = {}
    for line in (line for section in sections for line in section.split("\n")[1:] if line):
        prob, words, *backoff = line.split("\t")
        assert tuple(words.split(" ")) not in entries
        entries[tuple(words.split(" "))] = float(prob), float(*backoff or [0])
    for order, line in enumerate(header.splitlines()[1:], 1):
        assert line == f"ngram {order}={sum(len(ngram) == order for ngram in entries)}"
    return entries
