"""The stores: the structures in which a model file holds its n-grams.

Each module here reads one structure and knows nothing of smoothing. Its builder is the module of
the same name in `building.stores`. Both are imported only when a model needs them.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gramserve.stores.protocol import Store

MAX_ORDER = 64
STORES = {
    "trie": "trie",
    "compact-trie": "compact_trie",
    "tmphr": "tmphr",
    "smphr": "tmphr",
    "cmphr": "cmphr",
    "entropy": "entropy",
    "bloomier": "bloomier",
    "bloom": "bloom",
    "bloomdict": "bloom",
    "lossy": "lossy",
    "curve": "curve",
    "neural": "neural",
}
"""Each store's name, as `--store` and a file's metadata give it, and its module."""
EXPERIMENTS = "curve", "neural"
"""The stores whose modules are in `experiments.stores`, with those of their builders."""


def load_store(name: str) -> "Store":
    package = "gramserve.experiments.stores" if name in EXPERIMENTS else __name__
    store: Store = importlib.import_module(f"{package}.{STORES[name]}").STORE
    return store
