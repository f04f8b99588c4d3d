"""The options of a build. Each declaration here is the keyword, the flag, its help and its check.

`option_rules` says which options go together.
"""

import dataclasses
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TypeAlias

from gramserve.building.flags import (
    Between,
    Checked,
    check_field,
    check_thousands,
    check_tokenizer,
    described,
    option,
    parse_memory,
    parse_size,
)
from gramserve.container.shards import MAX_SHARDS
from gramserve.io import check_encoding
from gramserve.io.formats import FORMATS
from gramserve.stores import MAX_ORDER, STORES
from gramserve.text import NORMAL_FORMS

PathLike: TypeAlias = str | os.PathLike[str]
Report: TypeAlias = Callable[[str], None]

KNESER_NEY, WITTEN_BELL, DIRICHLET = "kneser-ney", "witten-bell", "dirichlet"
STUPID_BACKOFF, ASSOCIATION = "stupid-backoff", "association"
UNSMOOTHED = (STUPID_BACKOFF, ASSOCIATION)
"""The estimators whose models hold counts alone."""
MIXTURE = "mixture"
DEFAULT_ORDER = 5
MOST_BITS_PER_NGRAM = 256
STORE = "store"
"""The group of the options that choose how a table is stored."""


class StoreSettings(SimpleNamespace):
    """The options of the group `STORE`, with their usual values where none was given."""


@dataclass(frozen=True, kw_only=True)
class _InputOptions:
    """How input is read, and how its counts become a model."""

    format: str = option(
        "What the input is.",
        ("auto", "arpa", "counts", "books", "text", "kenlm", *FORMATS),
        metavar="NAME",
        default="auto",
    )
    field: str | int | None = option(
        "The field of records that has the text or the n-grams: a name, a dotted path, a column's "
        "number, N-M for several, or N- for the rest of the line.",
        metavar="NAME|N|N-",
        check=check_field,
    )
    language: str | None = option(
        "The side of a translation file to read, such as de, which also matches de-DE.",
        metavar="CODE",
        usual="the target side",
    )
    count_field: str | int | None = option(
        "The field that has the counts.", metavar="NAME|N", check=check_field
    )
    thousands: str | None = option(
        "What separates the thousands in counts: a comma, a point or a space.",
        metavar="MARK",
        check=check_thousands,
    )
    encoding: str | None = option(
        "The input's encoding if not UTF-8; `bytes` keeps any bytes.",
        metavar="NAME",
        check=check_encoding,
    )
    order: int | None = option(
        "The longest n-grams.",
        range(1, MAX_ORDER + 1),
        usual=f"{DEFAULT_ORDER} for text, else the input's",
    )
    estimator: str | None = option(
        "How counts become scores.",
        (KNESER_NEY, STUPID_BACKOFF, WITTEN_BELL, DIRICHLET, ASSOCIATION),
        metavar="NAME",
        usual=f"{KNESER_NEY} for words, {WITTEN_BELL} for characters, {STUPID_BACKOFF} for counts",
    )
    prune: str | Sequence[int] | None = option(
        "For each order, drop n-grams seen this often or less, as in 0,1,1 or 0 1 1.",
        metavar="COUNTS",
    )
    values: str | None = option(
        "What to store.", ("both", "probs", "counts"), usual="all that there is"
    )
    alphabet_size: int | None = option(
        "How many tokens are possible.", range(1, 1 << 32), usual="Unicode, or the words seen"
    )
    smoothing_parameter: float | None = option(
        f"That of {WITTEN_BELL} or {DIRICHLET}.", Between(1e-6, 1e9), metavar="K", usual="tuned"
    )
    learning_curve: PathLike | None = option(
        "Plot bits per character against the amount of text.", metavar="FILE"
    )


@dataclass(frozen=True, kw_only=True)
class ModelOptions(Checked):
    """Those that apply to any model. None leaves the choice to the model or the store."""

    vocabulary: PathLike | None = option(
        "Keep only the words that this file lists. It also names the words of a KenLM binary that "
        "lacks them.",
        metavar="FILE",
    )
    vocabulary_field: str | int | None = option(
        "The list's field or column that has the words.",
        metavar="NAME|N",
        usual="--field, if the input has no use for it",
        check=check_field,
    )
    max_vocabulary: int | None = option("Keep only the N most frequent words.", range(1, 1 << 32))
    prune_entropy: float | None = option(
        "Drop each n-gram whose loss raises perplexity by less than this share, as in 1e-8.",
        Between(0, 1),
        metavar="THETA",
    )
    max_ngrams: int | None = option(
        "Prune by entropy until at most N n-grams are left.", range(1, 1 << 48)
    )
    store: str | None = option(
        "The structure that holds the n-grams.",
        STORES,
        metavar="NAME",
        usual="trie, which is exact",
    )
    quantize: int | None = option(
        "Round each kind of value to 2^BITS levels.", range(2, 25), metavar="BITS", group=STORE
    )
    binning: str | None = option(
        "How --quantize bins counts.", ("equal", "log"), usual="equal", group=STORE
    )
    fingerprint_bits: int | None = option(
        "An absent n-gram is found 1 time in 2^BITS.",
        range(1, 33),
        metavar="BITS",
        usual=16,
        group=STORE,
    )
    rare_fingerprint_bits: int | None = option(
        "Fewer bits for the rarest n-grams of tmphr.", range(1, 32), metavar="BITS", group=STORE
    )
    hash: str | None = option(
        "The perfect hash: quicker to build, or smaller.",
        ("fast", "compact"),
        usual="fast",
        group=STORE,
    )
    bits_per_ngram: float | None = option(
        "The size of bloom, bloomdict or lossy.",
        Between(1, MOST_BITS_PER_NGRAM),
        metavar="BITS",
        usual=15.0,
        group=STORE,
    )
    count_base: float | None = option(
        "bloom and bloomdict round counts by powers of B.",
        Between(1.2, 16),
        metavar="B",
        usual=2.0,
        group=STORE,
    )
    tables: int | None = option(
        "The tables of bloomdict.", range(2, 4), metavar="2|3", usual=3, group=STORE
    )
    max_size: int | str | None = option(
        "Pick the most faithful store that fits.",
        metavar="SIZE",
        check=lambda size: parse_size(size, "--max-size"),
    )
    shards: int | None = option(
        "Write a folder of N model files, to be served apart.", range(2, MAX_SHARDS + 1)
    )
    tokenizer: PathLike | None = option(
        "How text and queries are cut. basic also splits off punctuation. FILE is a SentencePiece "
        "model or a Hugging Face tokenizer.json.",
        metavar="whitespace|basic|FILE",
        check=check_tokenizer,
    )
    lowercase: bool = option("Lower-case the input and all queries.", default=False)
    uppercase: bool = option("Upper-case the input and all queries.", default=False)
    normalize: str | None = option(
        "Normalise the input and all queries.", NORMAL_FORMS, metavar="NAME"
    )
    unit: str | None = option("What a token is.", ("word", "char"), usual="word")
    process: bool = option("Take characters as one stream, not as lines.", default=False)
    memory: int | str = option(
        "Spill to disk past this much data.", metavar="SIZE", default="2G", check=parse_memory
    )
    temp_dir: PathLike | None = option("Where to spill.", metavar="FOLDER", usual="TMPDIR")
    cluster: str | None = option("Build on this Dask scheduler's workers.", metavar="ADDRESS")
    progress: Report | None = None
    """Called with each step's name, and sometimes after it a tab and how far the step has got."""


@dataclass(frozen=True, kw_only=True)
class Options(ModelOptions, _InputOptions):
    """All the options of a build."""


@dataclass(frozen=True)
class BuildArguments(Options):
    inputs: PathLike | Sequence[PathLike] = dataclasses.field(
        metadata=described(
            "Files, compressed or not; folders; archives; or - for stdin.", metavar="INPUT"
        )
    )
    output: PathLike = dataclasses.field(
        metadata=described(
            "The model file, folder of shards, or *.arpa[.gz] file.",
            metavar="MODEL.gslm",
            flags=("--output", "-o"),
        )
    )
