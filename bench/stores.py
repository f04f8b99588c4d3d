"""The stores side by side: size, speed and errors."""

from pathlib import Path
from unittest import mock

import numpy as np

import gramserve
from bench import harness
from bench.harness import sized, timed
from gramserve.building import plots
from gramserve.building.flags import as_flags
from gramserve.building.parsers.model import words_at
from gramserve.building.stores import lossy
from gramserve.model import backend_of
from gramserve.text.batch import Text
from gramserve.tools.compare import Comparison

ABSENT = sized(1_000_000, 10_000)
"""How many n-grams that were never stored are looked up, to count false positives."""
THESIS_SENTENCES = sized(5000, 20)
COMPACT = {"fingerprint_bits": 8, "hash": "compact"}
COUNTS = [
    {"store": "trie"},
    {"store": "compact-trie"},
    {"store": "bloomier", "fingerprint_bits": 8},
    {"store": "smphr", **COMPACT},
    {"store": "cmphr", **COMPACT},
    {"store": "tmphr", "fingerprint_bits": 8},
    {"store": "tmphr", **COMPACT},
    {"store": "entropy", "fingerprint_bits": 8},
    {"store": "tmphr", **COMPACT, "quantize": 8},
    {
        "store": "tmphr",
        **COMPACT,
        "quantize": 8,
        "fingerprint_bits": 12,
        "rare_fingerprint_bits": 3,
    },
    {"store": "bloom"},
    {"store": "bloomdict"},
    {"store": "lossy"},
]
PROBS = [
    {"store": "compact-trie"},
    {"store": "trie", "quantize": 8},
    {"store": "compact-trie", "quantize": 12},
    {"store": "compact-trie", "quantize": 8},
    {"store": "compact-trie", "quantize": 4},
    {"store": "tmphr"},
    {"store": "tmphr", "quantize": 12},
    {"store": "tmphr", "fingerprint_bits": 12, "quantize": 8},
    {"store": "bloomier", "fingerprint_bits": 12, "quantize": 8},
    {"store": "entropy", "fingerprint_bits": 12, "quantize": 8},
    {"store": "tmphr", "fingerprint_bits": 8, "quantize": 4},
    {"store": "lossy", "fingerprint_bits": 8},
]


def label(options: dict[str, object]) -> str:
    return as_flags(options).removeprefix("--store ")


def as_batch(model: gramserve.Model, groups: list[np.ndarray]) -> gramserve.Batch:
    lengths = np.concatenate([[0], *(np.full(len(rows), rows.shape[1]) for rows in groups)])
    ids = np.concatenate([rows.reshape(-1) for rows in groups])
    return model.encode(gramserve.Batch(ids, np.cumsum(lengths), model.info()["vocabulary_id"]))


def stored_ngrams(path: Path) -> list[np.ndarray]:
    """Every n-gram, by order, in random order."""
    file, rng = backend_of(gramserve.load(path, verify=False)).file, np.random.default_rng(0)
    every = (
        words_at(file, n, slice(int(n == 1), size)) for n, size in enumerate(file.summary.sizes, 1)
    )
    return [rng.permutation(rows) for rows in every]


def absent_ngrams(exact: gramserve.Model, order: int, many: int) -> np.ndarray:
    size, rng = exact.info()["vocabulary_size"], np.random.default_rng(order)
    rows = rng.integers(3, size, (many + many // 100, order))
    return rows[exact.count(as_batch(exact, [rows])) == 0][:many]


def counts(source: Path, stored: list[np.ndarray]) -> None:
    exact = gramserve.load(source)
    every, sample = as_batch(exact, stored), as_batch(exact, [rows[::36] for rows in stored])
    true, rows = exact.count(every), []
    for options in COUNTS:
        model = gramserve.load(harness.model(source, **options))
        info, got = model.info(), model.count(every)
        # The Bloom stores screen longer n-grams by their parts, so only bigrams show their rate.
        orders = [2] if info["store"] in ("bloom", "bloomdict") else [2, 3, 4, 5]
        absent = as_batch(exact, [absent_ngrams(exact, n, ABSENT // len(orders)) for n in orders])
        theory = ABSENT * np.mean([info["false_positive_rates_by_order"][n - 1] for n in orders])
        seconds = harness.median_of(timed(lambda m=model: m.count(sample)))
        rows.append(
            [
                f"`{label(options)}`",
                f"{(info['bytes'] - info['vocabulary_bytes']) / info['ngrams']:.3f}",
                f"{len(sample) / seconds / 1e6:.1f}",
                f"{np.count_nonzero(model.count(absent)):,} ({theory:,.0f} ± {theory**0.5:.0f})",
                f"{np.mean(got == 0):.1%}",
                f"{np.mean((got != true) & (got > 0)):.1%}",
            ]
        )
    header = [
        "Store",
        "Bytes per n-gram",
        "M look-ups/s",
        "False positives (theory)",
        "Lost",
        "Changed",
    ]
    harness.table("Stores of counts", header, rows)


def against_a_dict(source: Path, stored: list[np.ndarray]) -> None:
    exact, table = gramserve.load(source), {}
    words = np.array(exact.vocabulary(), object)
    for rows in stored:
        keys = map(" ".join, zip(*(words[column].tolist() for column in rows.T), strict=True))
        table.update(zip(keys, exact.count(as_batch(exact, [rows])).tolist(), strict=True))
    asked = "\n".join(np.random.default_rng(0).permutation(np.array(list(table)[::36], object)))
    model = gramserve.load(harness.model(source, store="tmphr", fingerprint_bits=8))

    def on_new_strings(look_up):
        """Strings that were just read have no cached hash, and are not the dict's own objects."""
        return lambda: (lambda items: timed(lambda: look_up(items))())(asked.split("\n"))

    runs = {"Python `dict`": lambda items: list(map(table.get, items)), "`tmphr`": model.count}
    seconds = harness.rounds_of({name: on_new_strings(run) for name, run in runs.items()})
    millions = (asked.count("\n") + 1) / 1e6
    rates = {name: millions / each for name, each in seconds.items()}
    cells = harness.against_first(rates, ".1f", rates=True)
    rows = [[name, *cells[name]] for name in runs]
    harness.table("Random counts as text", ["", "M look-ups/s", "x dict"], rows)


def probabilities() -> None:
    source = harness.model(values="probs")
    comparison = Comparison(backend_of(gramserve.load(source)), Text.of_items(harness.lines()))
    paths = {"trie": source} | {
        label(options): harness.model(source, **options) for options in PROBS
    }
    measured = {
        name: comparison.measure(backend_of(gramserve.load(path))) for name, path in paths.items()
    }
    plots.size_against_error(harness.PAGE.with_name("stores.png"), measured)
    rows = [
        [
            f"`{name}`",
            f"{row['bytes_per_ngram']:.2f}",
            f"{row['mse']:.2g}",
            f"{row['mse_shuffled']:.2g}",
        ]
        for name, row in measured.items()
    ]
    harness.table(
        "Stores of probabilities", ["Store", "Bytes per n-gram", "MSE", "MSE, shuffled"], rows
    )


def thesis() -> None:
    """As the thesis did: trigrams less the singletons, and 5,000 real or random sentences."""
    smoothed = harness.model(order=3, prune="0,0,1")
    source, sentences = harness.model(smoothed, values="counts"), harness.lines()
    unknown = gramserve.load(smoothed).logprob(sentences).oov_counts
    known = [sentence for sentence, oov in zip(sentences, unknown, strict=True) if not oov]
    text = Text.of_items(known[:: len(known) // THESIS_SENTENCES][:THESIS_SENTENCES])
    comparisons = [
        Comparison(backend_of(gramserve.load(path)), text) for path in (smoothed, source)
    ]
    unsorted = harness.scratch("unsorted.gslm")
    with mock.patch.object(lossy, "_turns", lambda _, n, rows: np.full(rows.stop - rows.start, n)):
        gramserve.build(source, unsorted, store="lossy")
    rows = []
    for name, path, printed in (
        ("Exact counts", source, ""),
        ("Bloom filter", harness.model(source, store="bloom"), "3.669, 100%"),
        ("Lossy dictionary, unsorted", unsorted, "17.66, 76.3%"),
        ("Lossy dictionary, sorted", harness.model(source, store="lossy"), "5.25, 76.8%"),
        (
            "The same at 40 bits",
            harness.model(source, store="lossy", bits_per_ngram=40),
            "2.73, 97.6%",
        ),
        ("Bloom dictionary", harness.model(source, store="bloomdict"), "4.416, 100%"),
        (
            "`entropy`, 10-bit fingerprints",
            harness.model(source, store="entropy", fingerprint_bits=10),
            "",
        ),
    ):
        model = gramserve.load(path)
        info, errors = model.info(), [each.measure(backend_of(model)) for each in comparisons]
        bits = 8 * (info["bytes"] - info["vocabulary_bytes"]) / info["ngrams"]
        both = [f"{(error['mse'] + error['mse_shuffled']) / 2:.3g}" for error in errors]
        rows.append([name, f"{bits:.1f}", *both, f"{1 - info['false_negative_rate']:.1%}", printed])
    header = [
        "",
        "Bits per n-gram",
        "MSE from Kneser-Ney",
        "From exact counts",
        "Kept",
        "The thesis",
    ]
    harness.table("Table 6.2 of Levenberg's thesis", header, rows)


def main() -> None:
    source = harness.model(values="counts")
    stored = stored_ngrams(source)
    counts(source, stored)
    against_a_dict(source, stored)
    probabilities()
    thesis()


if __name__ == "__main__":
    main()
