"""For tests of speech decoders: pyctcdecode's sample of a recogniser's output, and English."""

import json
import re
from pathlib import Path
from pydoc_data.topics import topics

import numpy as np

from tests.support import needs

LABELS = [" ", *"abcdefghijklmnopqrstuvwxyz", "'", ""]


def sample(name):
    return Path(needs("pyctcdecode").__file__).with_name("tests") / "sample_data" / name


def sample_logits():
    return np.array(json.loads(sample("libri_logits.json").read_text()))


def english():
    """Sentences of the documentation that comes with Python, in `LABELS`."""
    sentences = " ".join(topics.values()).lower().split(".")
    lines = (" ".join(re.findall("[a-z']+", sentence)) for sentence in sentences)
    return list(dict.fromkeys(filter(None, lines)))
