"""Which options of a build go together, and what they come to for a given input and store."""

import re
from dataclasses import replace
from typing import Any

from gramserve.building.flags import as_flag, options_of
from gramserve.building.options import (
    ASSOCIATION,
    DIRICHLET,
    KNESER_NEY,
    STORE,
    STUPID_BACKOFF,
    UNSMOOTHED,
    WITTEN_BELL,
    Options,
    StoreSettings,
)
from gramserve.building.stores import load_builder
from gramserve.building.stores.protocol import StoreBuilder
from gramserve.errors import BuildError
from gramserve.io.sources import Reading
from gramserve.stores import MAX_ORDER, STORES
from gramserve.text import RECIPES
from gramserve.text.tokenizer import CHARACTERS, Tokenizer

_USUAL_SETTINGS = {name: each.usual for name, each in options_of(Options) if each.group == STORE}


def builder_of(options: Options) -> StoreBuilder:
    return load_builder(options.store or "trie")


def settings_of(options: Options) -> StoreSettings:
    return StoreSettings(**{**_USUAL_SETTINGS, **builder_of(options).defaults, **_given(options)})


def _given(options: Options) -> dict[str, Any]:
    """The options for stores that are not None."""
    given = {name: getattr(options, name) for name in _USUAL_SETTINGS}
    return {name: value for name, value in given.items() if value is not None}


def tokenizer_of(options: Any) -> Tokenizer:
    steps = options.lowercase, options.uppercase, options.normalize
    if options.unit == "char":
        return Tokenizer.create(CHARACTERS, *steps)
    return Tokenizer.of_option(options.tokenizer, *steps)


def reading_of(options: Any) -> Reading:
    """Collect those of the options for reading files that a declaration has."""
    given = {
        name: getattr(options, name, None) for name in Reading._fields if name != "keep_fields"
    }
    texts: dict[str, Any] = {name: str(value) for name, value in given.items() if value is not None}
    return Reading(**texts)


def check_together(options: Options) -> None:
    thresholds_of(options, MAX_ORDER if options.order is None else options.order)
    _check_settings(options)
    _check_limits(options)
    check_cutting(options)
    if options.format == "text" and (options.count_field or options.thousands):
        raise BuildError("--count-field and --thousands are for counts. Drop --format=text.")
    if options.unit != "char" and (options.process or options.learning_curve):
        raise BuildError(
            "--process and --learning-curve are for character models. Add --unit=char."
        )
    if (
        options.estimator
        and options.values
        and (options.estimator in UNSMOOTHED) != (options.values == "counts")
    ):
        raise BuildError(
            f"--estimator={options.estimator} does not go with --values={options.values}: a "
            f"model holds counts alone just when it is {' or '.join(UNSMOOTHED)}. Drop one."
        )


def check_cutting(options: Any) -> None:
    """Refuse the options for cutting text that contradict each other."""
    if options.lowercase and options.uppercase:
        raise BuildError("--lowercase and --uppercase contradict each other. Drop one.")
    if options.uppercase and options.normalize in RECIPES:
        raise BuildError(f"--normalize={options.normalize} gives lower case. Drop --uppercase.")
    if options.unit == "char" and options.tokenizer:
        raise BuildError("--unit=char splits text into code points. Drop --tokenizer.")


def _check_limits(options: Options) -> None:
    if options.vocabulary_field is not None and options.vocabulary is None:
        raise BuildError("--vocabulary-field is for the list of --vocabulary. Name that too.")
    if options.vocabulary is not None and thresholds_of(options, MAX_ORDER)[0]:
        raise BuildError("--prune would drop words that --vocabulary lists. Start it with 0.")
    by_entropy = options.prune_entropy is not None or options.max_ngrams is not None
    unsmoothed = options.values == "counts" or options.estimator in UNSMOOTHED
    if by_entropy and (unsmoothed or builder_of(options).counts_only):
        raise BuildError(
            "Pruning by entropy needs probabilities, and these options give counts alone. Drop "
            "them, or cut off rare n-grams with --prune."
        )


def _check_settings(options: Options) -> None:
    given, store, settings = _given(options), builder_of(options), settings_of(options)
    if options.max_size is not None and (given or options.store):
        flag = as_flag(next(iter(given), "store"))
        raise BuildError(f"--max-size chooses the store and its settings. Leave {flag} out.")
    if options.shards and options.max_size is not None:
        raise BuildError("--max-size is for one file. With --shards, choose a --store.")
    if options.shards and not store.shardable:
        raise BuildError(f"The {store.name} store cannot be sharded. Try --store=tmphr.")
    for setting in sorted(given.keys() - set(store.settings)):
        takers = [name for name in STORES if setting in load_builder(name).settings]
        raise BuildError(
            f"{as_flag(setting)} means nothing to the {store.name} store. Leave it out, or "
            f"choose a --store that takes it: {', '.join(takers)}."
        )
    if options.binning and (not settings.quantize or options.values == "probs"):
        raise BuildError("--binning says how --quantize bins counts. Pass it with both.")
    if (settings.rare_fingerprint_bits or 0) >= settings.fingerprint_bits:
        raise BuildError("--rare-fingerprint-bits must be fewer than --fingerprint-bits.")
    if store.counts_only and {options.values, options.estimator} - {None, "counts", *UNSMOOTHED}:
        raise _needs_counts(options)


def for_arpa_output(options: Options) -> Options:
    """An ARPA file holds whole probabilities, and has no store."""
    stored = {"store": options.store, "shards": options.shards, "max_size": options.max_size}
    for name in (name for name, value in (stored | _given(options)).items() if value is not None):
        raise BuildError(
            f"{as_flag(name)} is for a model file, and the output is ARPA. Drop it, or name the "
            "output *.gslm."
        )
    if options.values in ("both", "counts") or options.estimator in UNSMOOTHED:
        raise BuildError(
            "An ARPA file holds probabilities and no counts. Drop --values and --estimator, or "
            "name the output *.gslm."
        )
    return replace(options, values="probs")


def _needs_counts(options: Options) -> BuildError:
    return BuildError(
        f"The {options.store} store holds counts alone, and scores by Stupid Backoff. Build it "
        "from text or counts with no --values or --estimator, or choose another store."
    )


def estimator_for(options: Options, usual: str) -> str:
    """Return what turns an input's counts into scores, given what is usual for that input."""
    if (options.estimator or usual) == ASSOCIATION:
        return ASSOCIATION
    if builder_of(options).counts_only or options.values == "counts":
        return STUPID_BACKOFF
    return options.estimator or (
        KNESER_NEY if options.values and usual == STUPID_BACKOFF else usual
    )


def check_association(options: Options) -> None:
    unfit = {
        "--order": options.order not in (None, 2),
        "--values": options.values not in (None, "counts"),
        "--shards": options.shards,
        "--process": options.process,
        "--learning-curve": options.learning_curve,
        "--max-size": options.max_size,
        "--prune of single words": thresholds_of(options, MAX_ORDER)[0],
        # These take it that no pair is more frequent than either of its words.
        f"--store={options.store}": options.store in ("bloom", "bloomdict"),
    }
    for flag in filter(unfit.get, unfit):
        raise BuildError(f"An association model holds counts of pairs. It takes no {flag}.")


def check_smoothing(options: Options, estimator: str) -> None:
    if options.smoothing_parameter and estimator not in (WITTEN_BELL, DIRICHLET):
        raise BuildError(f"--smoothing-parameter is for --estimator={WITTEN_BELL} or {DIRICHLET}.")
    if options.alphabet_size and estimator in UNSMOOTHED:
        raise BuildError(f"--alphabet-size is for smoothing, and {estimator} does none. Drop it.")


def check_without_counts(options: Options, source: str) -> None:
    """Refuse the options that cannot be honoured for an input of probabilities alone."""
    if builder_of(options).counts_only:
        raise _needs_counts(options)
    given: dict[str, Any] = {
        "estimator": options.estimator,
        "prune": options.prune,
        "binning": options.binning,
        "smoothing_parameter": options.smoothing_parameter,
        "alphabet_size": options.alphabet_size,
        "learning_curve": options.learning_curve,
    }
    given["values"] = None if options.values == "probs" else options.values
    for name in (name for name, value in given.items() if value is not None):
        raise BuildError(
            f"{as_flag(name)}={given[name]} needs counts, and {source} has none. "
            "Leave it out, or build from text or count files."
        )


def thresholds_of(options: Options, order: int) -> list[int]:
    """Return the count that an n-gram of each order must exceed. The last given repeats."""
    try:
        prune = options.prune
        given = re.split(r"\s*,\s*|\s+", prune.strip()) if isinstance(prune, str) else prune or [0]
        numbers = [int(number) for number in given]
    except (TypeError, ValueError):
        numbers = [-1]
    if not 0 <= numbers[0] <= numbers[-1] < 1 << 63 or numbers != sorted(numbers):
        raise BuildError(
            f"--prune is {options.prune!r}, but must be counts that never fall, one for each "
            "order from unigrams up, as in 0,1,1 or 0 1 1."
        )
    if len(numbers) > order:
        raise BuildError(f"--prune has {len(numbers)} counts for {order} orders. Drop some.")
    return numbers + numbers[-1:] * (order - len(numbers))
