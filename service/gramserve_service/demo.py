"""The demo model, made from English that every Python has."""

import re
import sys
import tempfile
from pathlib import Path
from pydoc_data.topics import topics

import gramserve
from gramserve.tools import model_cache
from gramserve_service.logs import log


def demo_model() -> Path:
    """Return a model of the language reference, built on first use."""
    target = model_cache.cache_path(f"demo-{model_cache.digest(sys.version)}")
    if not model_cache.is_sound(target):
        log.info("Building the demo model from Python's own documentation.")
        paragraphs = dict.fromkeys(re.split(r"\n\s*\n", "\n\n".join(topics.values())))
        prose = (" ".join(text.split()) for text in paragraphs if re.match(r" {0,3}[A-Z]", text))
        lines = (line for text in prose for line in re.split(r"(?<=[.?]) (?=[A-Z])", text))
        with tempfile.TemporaryDirectory(dir=target.parent) as folder:
            corpus = Path(folder, "corpus.txt")
            corpus.write_bytes(re.sub('["*]', "", "\n".join(lines)).encode())
            gramserve.build(
                corpus, target, format="text", order=4, tokenizer="basic", lowercase=True
            )
    return target
