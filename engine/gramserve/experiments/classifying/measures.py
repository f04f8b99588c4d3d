"""How well labels were predicted."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

_MEASURES = ("precision", "recall", "f")


def measure(expected: Sequence[str], predicted: Sequence[str]) -> dict[str, Any]:
    """Give the accuracy, each label's figures, and their plain means over the labels."""
    right = Counter(e for e, p in zip(expected, predicted, strict=True) if e == p)
    wanted, given = Counter(expected), Counter(predicted)
    labels = {
        label: {
            "texts": wanted[label],
            "precision": right[label] / max(given[label], 1),
            "recall": right[label] / max(wanted[label], 1),
            "f": 2 * right[label] / (given[label] + wanted[label]),
        }
        for label in sorted(wanted | given)
    }
    means = {name: sum(own[name] for own in labels.values()) / len(labels) for name in _MEASURES}
    return {
        "texts": len(expected),
        "accuracy": right.total() / len(expected),
        **means,
        "labels": labels,
    }
