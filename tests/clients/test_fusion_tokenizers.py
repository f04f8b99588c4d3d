"""`ShallowFusion` with the tokenizers of Marian and M2M100, which save no tokenizer.json.

The classes are transformers' own, on small SentencePiece models in the published layout.
"""

import json
import math

import pytest

import gramserve
from gramserve_client import QueryError
from tests.subwords import FERRY, train_sentencepiece
from tests.support import ROOT, model_of, needs

torch = needs("torch")
transformers = needs("transformers")
ShallowFusion = needs("gramserve_client.transformers").ShallowFusion

pytestmark = pytest.mark.filterwarnings("ignore:Recommended")
GERMAN = (ROOT / "docs" / "examples" / "meldungen.txt").read_text(encoding="utf-8").splitlines()


def pieces_of(path, lines):
    library = train_sentencepiece(path, lines, 90, character_coverage=1)
    return [library.id_to_piece(each) for each in range(3, len(library))]


def vocabulary_file(path, tokens):
    path.write_text(json.dumps({token: each for each, token in enumerate(dict.fromkeys(tokens))}))
    return str(path)


def marian(folder, separate=False):
    """One vocabulary numbers the pieces of both sides in an order of its own, or each has one."""
    source, target = pieces_of(folder / "s", FERRY), pieces_of(folder / "t", GERMAN)
    sides = [source[:20], target] if separate else [sorted(source + target)] * 2
    files = [
        vocabulary_file(folder / f"{n}.json", ["</s>", "<unk>", *side, "<pad>"])
        for n, side in enumerate(sides)
    ]
    models = str(folder / "s"), str(folder / "t")
    return transformers.MarianTokenizer(*models, *files[: 1 + separate], separate_vocabs=separate)


def m2m100(folder):
    tokens = ["<s>", "<pad>", "</s>", "<unk>", *sorted(pieces_of(folder / "t", FERRY + GERMAN))]
    return transformers.M2M100Tokenizer(
        vocabulary_file(folder / "v.json", tokens), str(folder / "t")
    )


@pytest.mark.parametrize(
    "make", [marian, lambda folder: marian(folder, True), m2m100], ids=["joint", "apart", "m2m100"]
)
def test_a_translation_gains_its_log_probability_under_a_model_of_the_saved_folder(tmp_path, make):
    tokenizer = make(tmp_path)
    tokenizer.save_pretrained(tmp_path / "saved")
    model = model_of(tmp_path, GERMAN, order=3, tokenizer=tmp_path / "saved")
    fusion = ShallowFusion(model, tokenizer, weight=1, candidates=None)
    if make is m2m100:
        tokenizer.tgt_lang = "de"
    tokens = [tokenizer.eos_token_id, *tokenizer(text_target=GERMAN[0])["input_ids"]]
    gained = 0.0
    for length in range(1, len(tokens)):
        fused = fusion(torch.tensor([tokens[:length]]), torch.zeros(1, 400))
        gained += fused[0, tokens[length]].item()
    assert gained == pytest.approx(math.log(10) * model.logprob(GERMAN[:1]).log10_probs[0], 1e-5)


@pytest.mark.parametrize("text", [GERMAN, FERRY])
def test_marians_target_model_is_accepted_and_its_source_model_is_refused(tmp_path, text):
    tokenizer = marian(tmp_path)
    tokenizer.save_pretrained(tmp_path / "saved")
    ShallowFusion(model_of(tmp_path, GERMAN, tokenizer=tmp_path / "saved/target.spm"), tokenizer)
    wrong = model_of(tmp_path, text, name="wrong", tokenizer=tmp_path / "saved/source.spm")
    with pytest.raises(QueryError, match="does not fit"):
        ShallowFusion(wrong, tokenizer)


def test_a_folder_with_no_tokenizer_says_what_it_should_hold(tmp_path):
    with pytest.raises(gramserve.InputError, match=r"holds no tokenizer\.json, no target\.spm"):
        model_of(tmp_path, GERMAN, tokenizer=tmp_path)
