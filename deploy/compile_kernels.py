"""Fill GRAMSERVE_CACHE_DIR with the demo model and the kernels that serving any model needs."""

import tempfile
import warnings
from pathlib import Path

import gramserve
from gramserve.stores import STORES
from gramserve_service.api.queries import warm_up
from gramserve_service.demo import demo_model

warnings.simplefilter("ignore", gramserve.BuildWarning)
warm_up(gramserve.load(demo_model()))
with tempfile.TemporaryDirectory() as folder:
    text, model = Path(folder, "text"), Path(folder, "model.gslm")
    text.write_text("a few words\n")
    for options in [*({"store": store} for store in STORES), {"unit": "char"}]:
        gramserve.build(text, model, order=2, **options)
        warm_up(gramserve.load(model))
    for store in STORES.values():
        if store.shardable:
            gramserve.build(text, Path(folder, "shards"), store=store.name, shards=2)
            warm_up(gramserve.load(Path(folder, "shards")))
