"""One browser for all the console's tests, and one server with a model of each kind."""

import json
import shutil

import pytest

import gramserve
from tests.browser import Console, chromium
from tests.subwords import FERRY, train_bytes_bpe, train_sentencepiece
from tests.support import INPUTS, ROOT, Server, build, train_classifier

EXAMPLES = ROOT / "docs" / "examples"


@pytest.fixture(scope="package")
def folder(tmp_path_factory, model_path, train):
    made, work = tmp_path_factory.mktemp("served"), tmp_path_factory.mktemp("inputs")
    train_sentencepiece(work / "sp.model", FERRY, 60)
    train_bytes_bpe(work / "bytes.json", FERRY, 300)
    paths = [
        model_path,
        build(work, train[:300], "few", order=2, prune=[0, 1]),
        build(work, train, "lossy", order=3, store="tmphr", quantize=4, fingerprint_bits=2),
        build(work, train[:300], "probs", store="tmphr", values="probs"),
        build(work, train[:300], "counts", values="counts"),
        build(work, train[:50], "pairs", estimator="association"),
        build(work, ["DIE FÄHRE IST DA", "DIE FÄHRE IST WEG"], "upper"),
        build(work, FERRY, "letters", unit="char", order=4),
        build(work, FERRY, "stream", unit="char", order=4, process=True),
        build(work, FERRY, "pieces", tokenizer=work / "sp.model"),
        build(work, FERRY, "bytes", tokenizer=work / "bytes.json"),
        build(work, FERRY, "joining", normalize="cc-net"),
        train_classifier(work, EXAMPLES / "reviews.tsv", name="reviews"),
    ]
    for path in paths:
        shutil.copy(path, made)
    shutil.copy(EXAMPLES / "lm.binary", made / "kenlm.binary")
    shutil.copy(model_path, made / f"{'long' * 30}.gslm")
    pages = [
        {"text": line, "url": f"https://example.com/{i}"} for i, line in enumerate(train[:300])
    ]
    pages.append({"text": "<b> marked </b> </s>", "url": "<img src=x>"})
    (work / "pages.jsonl").write_text("".join(json.dumps(page) + "\n" for page in pages))
    gramserve.index(work / "pages.jsonl", made / "corpus", keep_fields="url", lowercase=True)
    gramserve.index(INPUTS / "clean.txt", made / "cut", tokenizer=work / "sp.model")
    return made


@pytest.fixture(scope="package")
def load(folder):
    return lambda name: gramserve.load(next(p for p in folder.iterdir() if p.stem == name))


@pytest.fixture(scope="package")
def served(folder, tmp_path_factory):
    memories = tmp_path_factory.mktemp("memories") / "m.db"
    with Server(folder, "--memories", memories, "--reload-interval", 0.1) as server:
        yield server


@pytest.fixture(scope="package")
def driver():
    with chromium() as started:
        yield started


@pytest.fixture
def console(driver, served):
    """No test may leave an exception, a breach of the policy or a request to another host."""
    page = Console(driver, served.url)
    page.emulate()
    yield page
    driver.get("about:blank")
    errors, (requests, _) = page.errors(), page.network()
    assert errors == []
    assert [url for url in requests if not url.startswith((page.url, "data:", "about:"))] == []
