"""Every public function has a docstring with an example, and the examples give what they show."""

import asyncio
import doctest
import inspect
import shutil

import numpy as np
import pytest

import gramserve
import gramserve.kenlm
import gramserve_client
import gramserve_client.kenlm
from tests.support import ROOT, Server, needs

pytestmark = pytest.mark.filterwarnings("ignore::gramserve.BuildWarning")


def public_functions():
    """Map the name of each function, method and class with methods to its docstring."""
    found = {}
    for module in (gramserve, gramserve.kenlm, gramserve_client, gramserve_client.kenlm):
        for name in set(module.__all__) - {"LanguageModel"}:
            thing = getattr(module, name)
            if inspect.isclass(thing) and issubclass(thing, Exception):
                continue
            members = inspect.getmembers(thing, inspect.isroutine) if inspect.isclass(thing) else []
            methods = {
                f"{module.__name__}.{name}.{each}": inspect.getdoc(method)
                for each, method in members
                if each[0] != "_" and (getattr(method, "__module__", "") or "").startswith("gram")
            }
            if methods or inspect.isfunction(thing):
                found |= {f"{module.__name__}.{name}": inspect.getdoc(thing), **methods}
    return dict(sorted(found.items()))


DOCSTRINGS = public_functions()


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    """The docs' examples with the tutorial's model, a classifier and an index, and their server."""
    folder = shutil.copytree(ROOT / "docs" / "examples", tmp_path_factory.mktemp("docs") / "all")
    gramserve.build(folder / "corpus.txt", folder / "tiny.gslm", order=3)
    gramserve.train_classifier(folder / "reviews.tsv", folder / "reviews.gslm", method="lm")
    gramserve.index(folder / "corpus.txt", folder / "tiny.idx")
    models = (folder / name for name in ("tiny.gslm", "reviews.gslm", "tiny.idx"))
    with Server(*models, "--memories", folder / "m.db") as server:
        yield folder, server.url


@pytest.mark.parametrize("name", DOCSTRINGS)
def test_the_example(examples, monkeypatch, name):
    folder, url = examples
    monkeypatch.chdir(folder)
    online = gramserve.OnlineCharModel(order=4)
    online.train("abracadabra")
    names = {
        "asyncio": asyncio,
        "gramserve": gramserve,
        "gramserve_client": gramserve_client,
        "Client": gramserve_client.Client,
        "AsyncClient": gramserve_client.AsyncClient,
        "State": gramserve.kenlm.State,
        "url": url,
        "model": gramserve.load("tiny.gslm"),
        "classifier": gramserve.load("reviews.gslm"),
        "client": gramserve_client.Client(url, model="tiny"),
        "async_client": gramserve_client.AsyncClient(url, model="tiny"),
        "index": gramserve.load("tiny.idx"),
        "index_client": gramserve_client.Client(url, model="tiny.idx"),
        "async_index": gramserve_client.AsyncClient(url, model="tiny.idx"),
        "drop_in": gramserve.kenlm.Model("tiny.gslm"),
        "online": online,
    }
    names["memory"] = gramserve.Memory("acme")
    names["client_memory"] = names["client"].memory("acme")
    names["async_memory"] = names["async_client"].memory("acme")
    names["client_memory"].add(["the zebra sat"], ["line-1"])
    check_example(name, DOCSTRINGS[name], names)


def check_example(name, docstring, names):
    test = doctest.DocTestParser().get_doctest(docstring or "", names, name, None, None)
    assert test.examples, f"{name} has no example"
    assert doctest.DocTestRunner(verbose=False).run(test).failed == 0


def check_examples_of(module, **names):
    for name in module.__all__:
        thing = getattr(module, name)
        for each in (thing, *(each for each in vars(thing).values() if isinstance(each, property))):
            if each is thing or (each.__doc__ and ">>>" in each.__doc__):
                check_example(name, inspect.getdoc(each), vars(module) | names)


@pytest.mark.slow
@pytest.mark.parametrize("decoder", ["flashlight", "pyctcdecode"])
def test_the_examples_of_an_adapter(examples, monkeypatch, decoder):
    needs(decoder)
    monkeypatch.chdir(examples[0])
    check_examples_of(needs(f"gramserve.adapters.{decoder}"), np=np)


@pytest.mark.slow
def test_the_examples_of_shallow_fusion(tmp_path):
    transformers, _ = needs("transformers"), needs("torch")
    tokenizer = transformers.AutoTokenizer.from_pretrained("google-t5/t5-small")
    tokenizer.save_pretrained(tmp_path)
    messages = ROOT / "docs" / "examples" / "meldungen.txt"
    gramserve.build(messages, tmp_path / "domain.gslm", tokenizer=tmp_path)
    prompt = "translate English to German: The folder cannot be opened"
    check_examples_of(
        needs("gramserve_client.transformers"),
        domain_model=gramserve.load(tmp_path / "domain.gslm"),
        word_model=gramserve.load(ROOT / "docs" / "examples" / "lm.binary"),
        tokenizer=tokenizer,
        t5=transformers.AutoModelForSeq2SeqLM.from_pretrained("google-t5/t5-small"),
        inputs=tokenizer([prompt], return_tensors="pt"),
    )
