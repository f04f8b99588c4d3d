"""Libraries that say `import kenlm` give the same results on our package as on the real one."""

import json

import numpy as np
import pytest
from pytest import approx

from tests import reference
from tests.kenlm_files import build_binary
from tests.speech import LABELS, english, sample_logits
from tests.support import needs, python

DATATROVE = """
import json, sys, kenlm
from datatrove.data import Document
from datatrove.pipeline.stats import CCNetPerplexityStats
from datatrove.utils import perplexity

folder, *texts = sys.argv[1:]
perplexity.cached_asset_path_or_download = lambda url: f"{folder}/{url.rpartition('/')[2]}"
step = CCNetPerplexityStats(f"{folder}/out", "wikipedia", "en", groups_to_compute=["summary"])
found = [list(step.extract_stats(Document(text, "id")).values()) for text in texts]
print(json.dumps([kenlm.Model.__module__, sum(found, [])]))
"""

TRANSFORMERS = """
import json, sys, kenlm, numpy, pyctcdecode
from transformers import Wav2Vec2CTCTokenizer, Wav2Vec2FeatureExtractor, Wav2Vec2ProcessorWithLM

vocabulary, logits, model = sys.argv[1:]
tokenizer, logits = Wav2Vec2CTCTokenizer(vocabulary), numpy.load(logits)
labels = sorted(tokenizer.get_vocab(), key=tokenizer.get_vocab().get)
processor = Wav2Vec2ProcessorWithLM(
    feature_extractor=Wav2Vec2FeatureExtractor(),
    tokenizer=tokenizer,
    decoder=pyctcdecode.build_ctcdecoder(labels, model),
)
found = processor.batch_decode(logits, n_best=5, beam_prune_logp=-30, token_min_logp=-15)
print(json.dumps([kenlm.Model.__module__, [found.text, sum(found.lm_score, [])]]))
"""


def on_both(stand_in, program, *arguments):
    real, theirs = json.loads(python(program, *arguments))
    other, ours = json.loads(python(program, *arguments, env=stand_in))
    assert (real, other) == ("kenlm", "gramserve.kenlm")
    return ours, theirs


def test_datatroves_perplexities(tmp_path, kenlm, stand_in):
    needs("datatrove")
    sentencepiece = needs("sentencepiece")
    lines = english()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(lines),
        model_prefix=tmp_path / "en.sp",
        vocab_size=400,
        minloglevel=2,
    )
    pieces = sentencepiece.SentencePieceProcessor(str(tmp_path / "en.sp.model"))
    model = reference.kneser_ney(
        [" ".join(pieces.encode_as_pieces(line)) for line in lines[:500]], 4
    )
    build_binary(tmp_path, model, "probing").rename(tmp_path / "en.arpa.bin")
    documents = [*lines[495:505], "\n".join(lines[:400]), "Café, 1984…\f\n\n日本語", " "]
    ours, theirs = on_both(stand_in, DATATROVE, tmp_path, *documents)
    assert ours == approx(theirs, rel=1e-4, abs=0.11)  # datatrove rounds to a tenth
    assert len(set(theirs)) > 10


@pytest.mark.parametrize("suffix", ["arpa", "binary"])
def test_transformers_processor_for_speech(tmp_path, kenlm, stand_in, suffix):
    needs("transformers")
    build_binary(tmp_path, reference.kneser_ney(english()[:500], 3), "trie")
    tokens = ["|", *LABELS[1:-1], "<pad>", "<unk>", "<s>", "</s>"]
    (tmp_path / "vocab.json").write_text(json.dumps({token: i for i, token in enumerate(tokens)}))
    logits = np.pad(sample_logits(), ((0, 0), (0, 3)), constant_values=-50)
    np.save(tmp_path / "logits.npy", np.stack([logits[:180], logits[180:360]]))
    files = (tmp_path / name for name in ("vocab.json", "logits.npy", f"lm.{suffix}"))
    ours, theirs = on_both(stand_in, TRANSFORMERS, *files)
    assert ours == [theirs[0], approx(theirs[1], 1e-5)]
    assert theirs[0][0][0].startswith("i have a good")
