import gzip
import json
import shutil
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gramserve
from tests import adapting, reference
from tests.adapting import check_same, check_sound, listed
from tests.support import FIXTURES, build

TEXT = reference.make_corpus(seed=7, sentences=200, vocabulary=40)
SEEN = [f"w{i}" for i in range(1, 28) if i % 7]
WORDS = [*SEEN, "never"]
LIMITED = [" ".join(w if w in WORDS else "<unk>" for w in line.split()) for line in TEXT]


def word_list(folder, content, name="words.txt"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def as_counts(counts):
    return "".join(f"{' '.join(gram)}\t{count}\n" for gram, count in counts.items())


def words_of(path):
    gramserve.export(path, path.with_suffix(".vocab"))
    return set(path.with_suffix(".vocab").read_text().split()) - {"<s>", "</s>", "<unk>"}


@pytest.mark.parametrize("kind", ["text", "counts", "model of counts"])
def test_in_training_the_other_words_are_unknown(tmp_path, kind):
    source = TEXT if kind == "text" else as_counts(reference.count_ngrams(TEXT, 3))
    if kind == "model of counts":
        source = build(tmp_path, source, "counts")
    options = {"order": 3, "estimator": "kneser-ney"}
    path = build(tmp_path, source, vocabulary=word_list(tmp_path, " ".join(SEEN)), **options)
    plain = reference.kneser_ney(LIMITED, 3)
    check_same(listed(path), plain)
    scores = gramserve.load(path).logprob(TEXT).log10_probs
    assert scores == pytest.approx(list(map(plain.sentence, LIMITED)), abs=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"prune": "0,1"}, {"estimator": "witten-bell"}, {"prune_entropy": 1e-3}]
)
def test_a_listed_word_that_never_occurs_has_a_probability(tmp_path, options):
    words = word_list(tmp_path, "\n".join(WORDS))
    ours = listed(build(tmp_path, TEXT, order=3, vocabulary=words, **options))
    assert -6 < ours.entries["never",][0] < min(ours.entries[word,][0] for word in SEEN)
    check_sound(ours)


def test_any_store_takes_a_word_that_never_occurs(tmp_path, any_store):
    path = build(tmp_path, TEXT, vocabulary=word_list(tmp_path, "\n".join(WORDS)), **any_store)
    model = gramserve.load(path)
    assert model.count(["never"]).tolist() == [0]
    assert -200 < model.logprob(["w1 never"]).log10_probs[0] < 0


def test_counts_with_gaps_are_added_up(tmp_path):
    counts = "a b c\t5\na x c\t2\na y c\t3\nx\t4\ny\t7\n"
    model = gramserve.load(build(tmp_path, counts, vocabulary=word_list(tmp_path, "a b c")))
    assert model.count(["a b c", "a <unk> c", "<unk>", "a x c"]).tolist() == [5, 5, 11, 0]


def test_the_most_frequent_words_stay(tmp_path):
    counts = Counter(word for line in TEXT for word in line.split())
    sources = TEXT, as_counts(reference.count_ngrams(TEXT, 2)), build(tmp_path, TEXT, "whole")
    for source in sources:
        kept = words_of(build(tmp_path, source, max_vocabulary=10))
        assert sorted(map(counts.get, kept)) == sorted(counts.values())[-10:]
    words = word_list(tmp_path, "never w27 w1 w2 nor")
    assert words_of(build(tmp_path, TEXT, vocabulary=words, max_vocabulary=2)) == {"w1", "w2"}
    kept = words_of(build(tmp_path, TEXT, vocabulary=words, max_vocabulary=4))
    assert kept == {"w1", "w2", "w27", "never"}


def check_renormalised(ours, whole, kept):
    kept = {*kept, "<s>", "</s>", "<unk>"}
    assert ours.entries.keys() == {gram for gram in whole.entries if kept.issuperset(gram)}
    check_sound(ours)
    for context in adapting.contexts(ours):
        before = {w: adapting.probability(whole, (*context, w)) for w in adapting.words(ours)}
        after = [adapting.probability(ours, (*context, word)) for word in before]
        total = sum(before.values())
        assert after == pytest.approx([each / total for each in before.values()], 1e-4)


@settings(max_examples=25)
@given(
    st.lists(st.lists(st.sampled_from("abcde"), min_size=1, max_size=7).map(" ".join), max_size=9),
    st.sets(st.sampled_from("bcdef")),
    st.integers(1, 4),
)
def test_a_finished_models_other_words_keep_their_ratios(tmp_path_factory, lines, kept, order):
    folder = tmp_path_factory.mktemp("any")
    whole = build(folder, ["a", *lines], "whole", order=order, format="text")
    path = build(folder, whole, vocabulary=word_list(folder, " ".join(["a", *kept])))
    check_renormalised(listed(path), listed(whole), ["a", *kept])


@pytest.mark.parametrize("kind", ["probing", "trie", "without-words"])
def test_a_kenlm_binary_is_limited_and_named_by_one_list(tmp_path, kind):
    whole = listed(Path(shutil.copy(FIXTURES / "kenlm" / "trie.binary", tmp_path)))
    kept = [word for word in adapting.words(whole) if word[0] != "<"][::2]
    lexicon = word_list(tmp_path, "".join(f"{word} AH B\n" for word in kept))
    path = build(tmp_path, FIXTURES / "kenlm" / f"{kind}.binary", vocabulary=lexicon, field=1)
    check_renormalised(listed(path), whole, kept)


@pytest.mark.parametrize("kind", ["arpa", "counts", "uniq -c"])
def test_an_input_without_fields_leaves_the_field_to_the_list(tmp_path, kind):
    counts = reference.count_ngrams(TEXT, 2)
    source = {
        "arpa": reference.kneser_ney(TEXT, 2).arpa(),
        "counts": as_counts(counts),
        "uniq -c": "".join(f"{count:7} {' '.join(gram)}\n" for gram, count in counts.items()),
    }[kind]
    clean = build(tmp_path, source, "clean", vocabulary=word_list(tmp_path, " ".join(WORDS)))
    path = build(tmp_path, source, vocabulary=word_list(tmp_path, LEXICON), field=1)
    assert path.read_bytes() == clean.read_bytes()


def test_a_finished_model_gains_no_words_and_says_so(tmp_path):
    whole = build(tmp_path, TEXT, "whole")
    with pytest.warns(gramserve.BuildWarning, match="lacks 1 of the words .* 'never'"):
        path = build(tmp_path, whole, vocabulary=word_list(tmp_path, " ".join(WORDS)), quiet=False)
    assert words_of(path) == set(SEEN)


KALDI = ["<eps>", "<UNK>", *WORDS, "#0", "<s>", "</s>"]
LEXICON = "".join(f"{word}\tD AH B\n{word}(2)  Y UW\n" for word in WORDS)
LISTS = {
    "plain.txt": ("\r\n".join(WORDS * 2).encode("utf-16"), {}),
    "packed.txt.gz": (gzip.compress(" ".join(WORDS).encode()), {}),
    "capitals.txt": ("\n".join(WORDS).upper(), {"lowercase": True}),
    "words.txt": ("".join(f"{w} {i}\n" for i, w in enumerate(KALDI)), {}),
    "symbols.txt": ("".join(f"{w} {i}\n" for i, w in enumerate(KALDI)), {"field": 1}),
    "counted.txt": ("".join(f"{i:7} {w}\n" for i, w in enumerate(WORDS)), {}),
    "lexicon.txt": (LEXICON, {"field": "1"}),
    "cmudict": (";;; # a comment\n" + LEXICON, {"vocabulary_field": 1}),
    "sheet.csv": ("rank,word\n" + "".join(f"{i},{w}\n" for i, w in enumerate(WORDS)), {}),
    "array.json": (json.dumps(WORDS), {}),
    "entries.jsonl": (
        "".join(json.dumps({"form": w, "phones": "AH"}) + "\n" for w in WORDS),
        {"vocabulary_field": "form"},
    ),
}


@pytest.mark.parametrize("name", LISTS)
def test_any_kind_of_list_gives_the_same_model(tmp_path, name):
    content, options = LISTS[name]
    clean = build(tmp_path, TEXT, "clean", vocabulary=word_list(tmp_path, " ".join(WORDS), "clean"))
    path = build(tmp_path, TEXT, vocabulary=word_list(tmp_path, content, name), **options)
    check_same(listed(path), listed(clean), 0)


@pytest.mark.parametrize(
    ("lines", "field"),
    [
        ([f"{i}\tx\t{line}" for i, line in enumerate(TEXT)], 3),
        ([f"utterance-{i} {line}" for i, line in enumerate(TEXT)], "2-"),
        ([json.dumps({"said": line, "note": "a b c d"}) for line in TEXT], "said"),
    ],
)
def test_an_input_with_fields_takes_the_field_for_itself(tmp_path, lines, field):
    words = word_list(tmp_path, LISTS["words.txt"][0])
    clean = build(tmp_path, TEXT, "clean", vocabulary=words)
    assert build(tmp_path, lines, vocabulary=words, field=field).read_bytes() == clean.read_bytes()


def test_a_lexicon_that_is_taken_whole_gets_a_warning(tmp_path):
    with pytest.warns(gramserve.BuildWarning) as said:
        build(tmp_path, TEXT, vocabulary=word_list(tmp_path, LEXICON), quiet=False)
    assert any("looks like a lexicon" in str(each.message) for each in said)


def test_a_model_of_characters_keeps_its_spaces(tmp_path):
    path = build(tmp_path, ["ab cd", "a c"], unit="char", vocabulary=word_list(tmp_path, "ab\nc"))
    assert words_of(path) == {"a", "b", "c", "<sp>"}


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("\n \n", {}, "lists no words"),
        ("W1 W2", {}, "None of the words .* 'W1'.* Check their case"),
        ("w1 a\nw2\n", {"vocabulary_field": 2}, "line 2: there is no column 2"),
        ("w1", {"prune": "1"}, "Start it with 0"),
        (b"w1\ncaf\xe9\n", {}, "line 2.*encoding="),
    ],
)
def test_refusals(tmp_path, content, options, message):
    with pytest.raises(gramserve.GramserveError, match=message):
        build(tmp_path, TEXT, vocabulary=word_list(tmp_path, content), **options)
    assert not (tmp_path / "model.gslm").exists()
