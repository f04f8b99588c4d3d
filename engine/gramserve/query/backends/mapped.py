"""One open model file: a whole model, or a shard of one."""

from typing import Any

import numpy as np

from gramserve.arrays import Array, Bytes, Floats, Ints, frozen
from gramserve.association.scoring import pair_scores
from gramserve.errors import QueryError
from gramserve.query.backends.ngrams import Ngrams
from gramserve.query.scoring.counts import counts_by_matching, counts_by_name
from gramserve.query.scoring.scores import NO_STATES, score_stream
from gramserve.query.scoring.stream import Stream
from gramserve.query.scoring.walking import walk_stream
from gramserve.stores.registry import STORES


class Compiled(Ngrams):
    """Everything large is a view of the map."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Compiled, (self._file,)

    def _open_ngrams(self, metadata: dict[str, Any]) -> None:
        self.memory: Bytes = self._file.memory
        self.version = self._file.checksum
        self.store = STORES[metadata["store"]]
        self.by_node = self.store.follow_suffixes is not None and not (self.shard or self.pairs)
        self.walks = self.tokenizer.by_character and self.by_node and self.has_probs
        self.layout: Array = frozen(self.store.open(self._file, metadata["parameters"], self.sizes))

    def check_whole(self) -> None:
        if self.shard is not None:
            raise QueryError(
                f"This is only shard {self.shard.number} of a model in {self.shard.shards} shards. "
                "Use their folder, or ask a `gramserve gateway` that is over them all.",
                "not_supported",
            )

    def scores(
        self, stream: Stream, contexts: Ints, ends: Ints, only: Ints | None = None
    ) -> tuple[Floats, Bytes]:
        self.check_whole()
        if self.pairs:
            return pair_scores(self.counts, self.pairs, stream)
        scores, lengths = np.empty(len(stream)), np.empty(len(stream), np.uint8)
        if self.walks and contexts is NO_STATES:
            walk_stream(self.memory, self.layout, stream, scores, lengths)
        else:
            memory, layout, trim = self.memory, self.layout, self.trims_states
            score_stream(memory, layout, self.tokens, stream, scores, lengths, contexts, ends, trim)
        return scores, lengths

    def counts(self, stream: Stream, gaps: Ints) -> Ints:
        self.check_whole()
        counts = np.zeros(len(gaps), np.int64)
        look_up = counts_by_name if self.store.node_of else counts_by_matching
        look_up(self.memory, self.layout, stream, gaps, counts)
        return counts

    def adjacent(self) -> Ints | None:
        """An association model's ascending keys of the pairs that were neighbours, if known."""
        if "adjacent" not in self._file.sections:
            return None
        return self._file.array("adjacent", np.int64)

    def describe(self) -> dict[str, Any]:
        metadata, ngrams = self._file.metadata, sum(self.sizes)
        parameters, settings = metadata["parameters"], dict(metadata["settings"])
        positives, negatives = (
            list(map(float, parameters.get(f"false_{kind}_rates", [0] * self.order)))
            for kind in ("positive", "negative")
        )
        rounding = parameters.get("rounding")
        if bits := settings.get("quantize"):
            binning = f", counts in {settings['binning']} bins" if "binning" in settings else ""
            rounding = f"{bits} bits{binning}"
        return {
            "store": self.store.name,
            "settings": settings,
            "exact": not (rounding or any(positives) or any(negatives)),
            "false_positive_rate": max(positives),
            "false_positive_rates_by_order": positives,
            "false_negative_rate": float(np.dot(negatives, self.sizes)) / ngrams,
            "quantization": rounding,
            "order": self.order,
            "ngrams": ngrams,
            "ngrams_by_order": list(self.sizes),
            "bytes_per_ngram": round(len(self.memory) / ngrams, 3),
            "values": list(metadata["values"]),
            "estimator": metadata["estimator"],
            "smoothing_parameter": metadata["smoothing_parameter"],
            "alphabet_size": metadata["alphabet_size"],
            "process": bool(metadata["process"]),
            "normalised": self.has_probs,
            "tokens": metadata["tokens"],
            "prune": metadata["prune"],
            "state_bytes": self.state_dtype.itemsize,
            "has_next": self.by_node,
            **({"pairs": self.pairs} if self.pairs else {}),
            **({"fit": dict(parameters["fit"])} if "fit" in parameters else {}),
            **({"shard": self.shard._asdict()} if self.shard else {}),
            **self._describe_file(),
        }
