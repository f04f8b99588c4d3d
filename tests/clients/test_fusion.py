"""`ShallowFusion` beside a plain processor, inside the real `generate`, against real servers."""

import contextlib
import math
import re
import shutil

import pytest

import gramserve
from gramserve_client import AsyncClient, Client, QueryError, UnreachableError
from tests import adapting, reference
from tests.kenlm_files import build_binary
from tests.subwords import train_sentencepiece
from tests.support import EXACT_STORES, Server, build, eventually, needs, python

torch = needs("torch")
transformers = needs("transformers")
tokenizers = needs("tokenizers")
fusing = needs("gramserve_client.transformers")
ShallowFusion = fusing.ShallowFusion

torch.set_num_threads(1)
LINES = reference.make_corpus(seed=8, sentences=300, vocabulary=90)
PROMPTS = ["w1 w2", LINES[3] + " w5 w3 w1", "w3 never seen"]
PAD, EOS, TAG = range(3)
SEARCHES = {
    "greedy": {},
    "beams": {"num_beams": 3, "num_return_sequences": 3},
    "sampling": {"do_sample": True, "top_k": 6, "temperature": 1.5},
}


def make_tokenizer(lines, size):
    made = tokenizers.ByteLevelBPETokenizer()
    made.train_from_iterator(lines, size, 1, False, ["<pad>", "<eos>", "<to-x>"])
    return transformers.PreTrainedTokenizerFast(
        tokenizer_object=tokenizers.Tokenizer.from_str(made.to_str()),
        pad_token="<pad>",
        eos_token="<eos>",
        padding_side="left",
    )


@pytest.fixture(scope="module")
def tokenizer():
    return make_tokenizer(LINES, 360)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, tokenizer):
    """It has the tokenizer, and the same model in each exact store."""
    made = tmp_path_factory.mktemp("fusion")
    tokenizer.save_pretrained(made / "tokenizer")
    for name in ("trie", "tmphr"):
        build(made, LINES, name, order=3, tokenizer=made / "tokenizer", **EXACT_STORES[name])
    return made


@pytest.fixture(scope="module")
def plain(folder):
    return adapting.listed(folder / "trie.gslm")


@pytest.fixture(scope="module")
def served(folder):
    with Server(folder / "trie.gslm", folder / "tmphr.gslm") as server:
        yield server


@pytest.fixture
def client(served):
    with Client(served.url, model="tmphr") as made:
        yield made


@pytest.fixture(scope="module")
def decoders(tokenizer):
    """Tiny networks with random weights, and a few more columns than there are tokens."""
    torch.manual_seed(0)
    ids = {"vocab_size": len(tokenizer) + 5, "pad_token_id": PAD, "eos_token_id": EOS}
    t5 = transformers.T5Config(
        d_model=16, d_kv=8, d_ff=16, num_layers=1, num_heads=2, decoder_start_token_id=PAD, **ids
    )
    gpt2 = transformers.GPT2Config(
        n_embd=16, n_layer=1, n_head=2, initializer_range=0.5, bos_token_id=EOS, **ids
    )
    return {
        "encoder-decoder": transformers.T5ForConditionalGeneration(t5).eval(),
        "decoder-only": transformers.GPT2LMHeadModel(gpt2).eval(),
    }


class Plain(transformers.LogitsProcessor):
    """Scores every token of every row from its whole history, with dictionaries."""

    def __init__(self, model, tokenizer, weight, prompt_is_context=False):
        self.model, self.weight, self.start = model, weight, 0 if prompt_is_context else None
        self.pieces = tokenizer.convert_ids_to_tokens(range(len(tokenizer)))

    def word(self, token):
        piece = "</s>" if token == EOS else (self.pieces[token:] or ["<unk>"])[0]
        return piece if self.model.knows(piece) else "<unk>"

    def __call__(self, input_ids, scores):
        self.start = input_ids.shape[1] if self.start is None else self.start
        words = {t: self.word(t) for t in range(scores.shape[1]) if t not in (PAD, TAG)}
        sharing, added = list(words.values()).count("<unk>"), torch.zeros_like(scores)
        for row, tokens in enumerate(input_ids[:, self.start :].tolist()):
            context = ["<s>"]
            for token in tokens:
                if token in words:
                    context = ["<s>"] if token == EOS else [*context, words[token]]
            logs = {
                w: self.model.word((*context[-2:], w)) * math.log(10) for w in set(words.values())
            }
            logs["<unk>"] -= math.log(sharing)
            if scores[row].isfinite().sum() > 1:
                added[row, list(words)] = torch.tensor([logs[word] for word in words.values()])
        return scores + self.weight * added


def generate(decoder, tokenizer, *processors, prompts=PROMPTS, **options):
    torch.manual_seed(1)
    return decoder.generate(
        **tokenizer(prompts, return_tensors="pt", padding=True, return_token_type_ids=False),
        logits_processor=list(processors),
        return_dict_in_generate=True,
        output_scores=True,
        **{"max_new_tokens": 9} | options,
    )


def check_same(ours, theirs):
    assert ours.sequences.tolist() == theirs.sequences.tolist()
    for own, other in zip(ours.scores, theirs.scores, strict=True):
        torch.testing.assert_close(own.topk(6).values, other.topk(6).values, atol=1e-4, rtol=0)
    if "sequences_scores" in theirs:
        torch.testing.assert_close(ours.sequences_scores, theirs.sequences_scores)


@pytest.mark.parametrize("search", SEARCHES)
@pytest.mark.parametrize(
    ("kind", "prompt_is_context"),
    [("encoder-decoder", False), ("decoder-only", False), ("decoder-only", True)],
)
def test_it_decodes_as_a_plain_processor_does(
    client, plain, tokenizer, decoders, kind, prompt_is_context, search
):
    decoder, options = decoders[kind], SEARCHES[search]
    fusion = ShallowFusion(
        client, tokenizer, 0.4, prompt_is_context=prompt_is_context, candidates=6
    )
    for prompts in (PROMPTS, PROMPTS[:1], PROMPTS[::2]):
        ours = generate(decoder, tokenizer, fusion, prompts=prompts, **options)
        expected = Plain(plain, tokenizer, 0.4, prompt_is_context)
        check_same(ours, generate(decoder, tokenizer, expected, prompts=prompts, **options))
    alone = generate(decoder, tokenizer, prompts=prompts, **options)
    assert alone.sequences.tolist() != ours.sequences.tolist()


@pytest.mark.parametrize("store", ["trie", "tmphr"])
@pytest.mark.parametrize("options", [{"weight": 0.3, "candidates": None}, {"weight": -0.3}])
def test_the_exact_form_scores_every_token(served, plain, tokenizer, decoders, store, options):
    decoder, search = decoders["decoder-only"], {"do_sample": True, "top_k": 0}
    with Client(served.url, model=store) as client:
        ours = generate(decoder, tokenizer, ShallowFusion(client, tokenizer, **options), **search)
    theirs = generate(decoder, tokenizer, Plain(plain, tokenizer, options["weight"]), **search)
    torch.testing.assert_close(ours.scores, theirs.scores, atol=1e-4, rtol=0)


def test_the_best_are_exact_even_where_the_unigrams_mislead(tmp_path, plain, tokenizer):
    """With backoffs this low, the first request leaves out some of the best."""
    entries = {g: (prob, backoff - 9) for g, (prob, backoff) in plain.entries.items()}
    steep = reference.Backoff(entries, 3)
    fusion = ShallowFusion(gramserve.load(build(tmp_path, steep.arpa())), tokenizer, candidates=3)
    expected, tokens = Plain(steep, tokenizer, 0.1), torch.zeros((40, 1), dtype=torch.long)
    torch.manual_seed(0)
    for _ in range(4):
        scores = 2 * torch.randn(40, len(tokenizer))
        ours, theirs = fusion(tokens, scores).topk(3), expected(tokens, scores).topk(3)
        torch.testing.assert_close(ours.values, theirs.values, atol=1e-4, rtol=0)
        tokens = torch.cat([tokens, torch.randint(len(tokenizer), (40, 1))], 1)[torch.randperm(40)]


def test_forced_and_special_tokens_are_not_scored(client, plain, tokenizer, decoders):
    decoder, fusion = decoders["encoder-decoder"], ShallowFusion(client, tokenizer, 0.4)
    search = {"forced_bos_token_id": TAG, "forced_eos_token_id": EOS, "num_beams": 3}
    ours = generate(decoder, tokenizer, fusion, **search)
    check_same(ours, generate(decoder, tokenizer, Plain(plain, tokenizer, 0.4), **search))
    assert ours.scores[0].max() == 0
    # A tag that the tokenizer does not call special is no context either.
    scores, after = torch.zeros(1, len(tokenizer)), []
    for tag in (TAG, tokenizer.convert_tokens_to_ids("Z")):
        forced = torch.full_like(scores, -math.inf).index_fill(1, torch.tensor([tag]), 0)
        assert torch.equal(fusion(torch.tensor([[PAD]]), forced), forced)
        after.append(fusion(torch.tensor([[PAD, tag]]), scores))
    assert torch.equal(*after)
    assert after[0][0, [PAD, TAG]].tolist() == [0, 0]


def test_a_step_is_one_binary_request(served, client, tokenizer, decoders):
    def requests():
        text = served.http.get("/metrics").text
        counted = re.findall(r'^gramserve_requests_total\{.*?"(/v1/[^"]*)".* (\S+)$', text, re.M)
        return {route: float(count) for route, count in counted}

    fusion = ShallowFusion(client, tokenizer, candidates=90)
    before = requests()
    steps = len(generate(decoders["decoder-only"], tokenizer, fusion, num_beams=45).scores)
    made = {route: n - before.get(route, 0) for route, n in requests().items()}
    expected = {"/v1/binary/advance": 1 + steps}  # the first looks for a newer model
    assert {route: n for route, n in made.items() if n} == expected


@pytest.mark.parametrize("where", ["in process", "a KenLM binary", "a gateway"])
def test_other_models_give_the_same(tmp_path, folder, plain, tokenizer, decoders, where):
    decoder = decoders["encoder-decoder"]
    with contextlib.ExitStack() as stack:
        model = gramserve.load(folder / "trie.gslm")
        if where == "a KenLM binary":
            server = stack.enter_context(Server(build_binary(tmp_path, plain, "probing")))
            model = stack.enter_context(Client(server.url))
        elif where == "a gateway":
            shards = sorted(build(tmp_path, folder / "trie.gslm", shards=2).glob("*.gslm"))
            urls = [stack.enter_context(Server(shard)).url for shard in shards]
            server = stack.enter_context(Server(*urls, command="gateway"))
            model = stack.enter_context(Client(server.url))
        ours = generate(decoder, tokenizer, ShallowFusion(model, tokenizer, 0.4), num_beams=3)
    check_same(ours, generate(decoder, tokenizer, Plain(plain, tokenizer, 0.4), num_beams=3))


class AtStep(transformers.LogitsProcessor):
    def __init__(self, step, act):
        self.left, self.act = step, act

    def __call__(self, input_ids, scores):
        self.left -= 1
        if self.left == 0:
            self.act()
        return scores


def test_it_goes_on_after_a_reload_and_raises_when_the_server_is_lost(
    tmp_path, folder, plain, tokenizer, decoders
):
    live = shutil.copy(folder / "trie.gslm", tmp_path / "live.gslm")
    other = build(tmp_path, LINES[:99:-1], order=3, tokenizer=folder / "tokenizer")
    decoder, expected = decoders["decoder-only"], Plain(plain, tokenizer, 0.4)
    flags = "--reload-interval", 0.1, "--keep-old", 0
    with Server(live, *flags) as server, Client(server.url, retries=1) as client:

        def reload():
            before = client.info()
            shutil.copy(other, live)
            eventually(lambda: client.info()["vocabulary_id"] != before["vocabulary_id"])

        fusion = ShallowFusion(client, tokenizer, 0.4)
        ours = generate(decoder, tokenizer, AtStep(4, reload), fusion, num_beams=3)
        swap = AtStep(4, lambda: setattr(expected, "model", adapting.listed(other)))
        check_same(ours, generate(decoder, tokenizer, swap, expected, num_beams=3))
        lose = AtStep(3, lambda: (server.process.terminate(), server.process.wait(60)))
        with pytest.raises(UnreachableError):
            generate(decoder, tokenizer, lose, fusion, num_beams=3)


def test_a_call_ends_on_the_model_that_it_began_with(tmp_path, folder, plain, tokenizer, decoders):
    live = shutil.copy(folder / "trie.gslm", tmp_path / "live.gslm")
    other, decoder = (
        build(tmp_path, LINES[:99:-1], order=3, tokenizer=folder / "tokenizer"),
        decoders["decoder-only"],
    )
    with Server(live, "--reload-interval", 0.1) as server, Client(server.url) as client:

        def reload():
            shutil.copy(other, live)
            eventually(lambda: client.info()["version"] == gramserve.load(other).info()["version"])

        fusion = ShallowFusion(client, tokenizer, 0.4)
        for first, model in (([AtStep(4, reload)], plain), ([], adapting.listed(other))):
            ours = generate(decoder, tokenizer, *first, fusion, num_beams=3)
            check_same(
                ours, generate(decoder, tokenizer, Plain(model, tokenizer, 0.4), num_beams=3)
            )


MISFITS = {
    "another's pieces as words": lambda folder: build(folder, ["▁the ▁cat s", "▁a ▁dog"]),
    "characters": lambda folder: build(folder, LINES, unit="char"),
    "words that are tokens too": lambda folder: build(folder, ["w 1 2", "3 w 4"]),
    "SentencePiece": lambda folder: (
        train_sentencepiece(folder / "pieces", LINES, 80)
        and build(folder, LINES, tokenizer=folder / "pieces")
    ),
    "fewer merges": lambda folder: (
        make_tokenizer(LINES, 275).save_pretrained(folder / "fewer")
        and build(folder, LINES, tokenizer=folder / "fewer")
    ),
}


@pytest.mark.parametrize("kind", MISFITS)
def test_a_tokenizer_that_does_not_fit_is_refused_at_once(tmp_path, tokenizer, kind):
    with pytest.raises(QueryError, match=r"does not fit .*--tokenizer FOLDER"):
        ShallowFusion(gramserve.load(MISFITS[kind](tmp_path)), tokenizer)


@pytest.mark.parametrize(
    "bad",
    [
        {"model": "http://127.0.0.1:8000"},
        {"model": AsyncClient()},
        {"tokenizer": "t5-small"},
        {"weight": math.nan},
        {"candidates": 0},
        {"prompt_is_context": "no"},
    ],
)
def test_bad_options(client, tokenizer, bad):
    with pytest.raises(QueryError, match=f"{next(iter(bad))} is .* but must be"):
        ShallowFusion(**{"model": client, "tokenizer": tokenizer, **bad})


def test_the_client_needs_neither_torch_nor_transformers():
    said = python(
        "import sys; sys.modules.update(torch=None, transformers=None)\n"
        "from gramserve_client import *\n"
        "try: import gramserve_client.transformers\n"
        "except ImportError as error: print(error)"
    )
    assert "gramserve[transformers]" in said


@pytest.mark.parametrize(
    ("scores", "chosen"),
    [([50, 51, 52, 40], 0.2), ([50, 51.9, 51, 52], 0.1), ([50, 49, 48, 50], 0)],
)
def test_tuning_takes_the_lowest_weight_that_is_nearly_best(client, tokenizer, scores, chosen):
    fusion, expected = (
        ShallowFusion(client, tokenizer),
        dict(zip((0, 0.1, 0.2, 0.3), scores, strict=True)),
    )
    found = fusing.tune_weight(
        fusion,
        lambda: ["text"],
        ["text"],
        weights=expected,
        metric=lambda *_: expected[fusion.weight],
    )
    assert (found, fusion.weight) == (expected, chosen)


def test_t5_learns_a_domains_wording_at_the_weight_that_is_tuned(tmp_path):
    name, source = "google-t5/t5-small", "translate English to German: cannot open the folder"
    tokenizer = transformers.AutoTokenizer.from_pretrained(name)
    t5 = transformers.AutoModelForSeq2SeqLM.from_pretrained(name)
    tokenizer.save_pretrained(tmp_path / "tokenizer")
    things = "Verzeichnis", "Archiv", "Dokument"
    verbs = "gelesen", "gefunden", "geöffnet", "geschrieben"
    lines = [f"Das {thing} kann nicht {verb} werden" for thing in things for verb in verbs]
    wanted = [lines.pop(2)]
    model = build(tmp_path, lines, tokenizer=tmp_path / "tokenizer", order=3)
    with Server(model) as server, Client(server.url) as client:
        fusion = ShallowFusion(client, tokenizer)

        def translate():
            output = generate(
                t5, tokenizer, fusion, prompts=[source], num_beams=4, max_new_tokens=20
            )
            return tokenizer.batch_decode(output.sequences, skip_special_tokens=True)

        scores = fusing.tune_weight(fusion, translate, wanted, weights=[0, 0.6])
        assert (fusion.weight, translate()) == (0.6, wanted)
        assert scores[0] < scores[0.6] == 100
        with pytest.raises(QueryError, match="1 texts for 2 references"):
            fusing.tune_weight(fusion, translate, wanted * 2)


@pytest.mark.parametrize("where", ["in process", "served"])
@pytest.mark.parametrize("candidates", [6, None])
def test_it_follows_a_memory(tmp_path, folder, plain, tokenizer, decoders, where, candidates):
    """Each write brings or takes away pieces that the base lacks, and one comes in mid-sentence."""

    def expected():
        own = map(tokenizer.tokenize, memory.sentences().values())
        return Plain(reference.WithMemory(plain, own), tokenizer, 0.6)

    def replace_in_mid_sentence(tokens, scores):
        if tokens.shape[1] == 4:
            memory.add(["K w2 J"], [0])
        return scores

    def by_the_latest(tokens, scores):
        latest = expected()
        latest.start = 1
        return latest(tokens, scores)

    decoder, search = decoders["encoder-decoder"], {"num_beams": 3}
    with Server(folder / "trie.gslm", "--memories", tmp_path / "m.db") as server:
        base = Client(server.url) if where == "served" else gramserve.load(folder / "trie.gslm")
        memory = base.memory("acme") if where == "served" else gramserve.Memory("acme")
        memory.add([])
        fusion = ShallowFusion(base.adapt(memory), tokenizer, 0.6, candidates=candidates)
        for own_id, text in enumerate(["Z Q w1 Z", "X Z Q"]):
            memory.add([text], [own_id])
            ours = generate(decoder, tokenizer, fusion, **search)
            check_same(ours, generate(decoder, tokenizer, expected(), **search))
        ours = generate(decoder, tokenizer, replace_in_mid_sentence, fusion, **search)
        memory.add(["Z Q w1 Z"], [0])
        theirs = generate(decoder, tokenizer, replace_in_mid_sentence, by_the_latest, **search)
        check_same(ours, theirs)
