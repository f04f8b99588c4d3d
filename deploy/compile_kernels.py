"""Fill GRAMSERVE_CACHE_DIR with the demo model and the kernels that serving any model needs.

That includes the kernels that build one, as a server may be given an ARPA, count or text file.
"""

import tempfile
import warnings
from pathlib import Path

import gramserve
from gramserve.building.stores import load_builder
from gramserve.stores import STORES
from gramserve_service.api.queries import warm_up
from gramserve_service.demo import demo_model

# Each of the first two lacks a suffix or a context of its longest n-gram, as pruned files do.
INPUTS = {
    "arpa": (
        "\\data\\\nngram 1=4\nngram 2=1\nngram 3=1\n"
        "\\1-grams:\n-1\t<unk>\n-99\t<s>\t-1\n-1\t</s>\n-1\ta\t-1\n"
        "\\2-grams:\n-1\t<s> a\t-1\n"
        "\\3-grams:\n-1\t<s> a </s>\n"
        "\\end\\\n"
    ),
    "counts": "a\t2\na few\t2\nfew more words\t1\n",
    "books": "a\t1999\t2\t1\na few\t1999\t2\t1\n",
    "text": "a few words\n",
}

warnings.simplefilter("ignore", gramserve.BuildWarning)
warm_up(gramserve.load(demo_model()))
with tempfile.TemporaryDirectory() as folder:
    text, model = Path(folder, "text"), Path(folder, "model.gslm")
    for name, content in INPUTS.items():
        Path(folder, name).write_text(content)
        gramserve.build(Path(folder, name), model)
        warm_up(gramserve.load(model))
    for options in [*({"store": store} for store in STORES), {"unit": "char"}]:
        gramserve.build(text, model, order=2, **options)
        warm_up(gramserve.load(model))
    for store in STORES:
        if load_builder(store).shardable:
            gramserve.build(text, Path(folder, "shards"), store=store, shards=2)
            warm_up(gramserve.load(Path(folder, "shards")))
