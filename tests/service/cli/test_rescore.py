import lzma
import re

import pytest
from pytest import approx

import gramserve
from tests.support import run, shared

NBEST = """0 ||| w3 w9 w4 ||| d: 1 2 ||| -1 ||| 0-0
0|||w1 |0-0| w8 |1-1||||d: 3 4|||-1.5|||0-1

1 |||  ||| d: 5 6 ||| -2 ||| 0-2
"""


def test_the_feature_the_new_ranking_and_the_best(model_path, server):
    scores = gramserve.load(model_path).logprob(["w3 w9 w4", "w1 w8", ""]).log10_probs
    for target in (model_path, server.url):
        assert run("rescore", target, stdin=NBEST.encode("utf-16")).splitlines() == [
            f"0 ||| w3 w9 w4 ||| d: 1 2 Gramserve0= {scores[0]:.6f} ||| -1 ||| 0-0",
            f"0 ||| w1 |0-0| w8 |1-1| ||| d: 3 4 Gramserve0= {scores[1]:.6f} ||| -1.5 ||| 0-1",
            f"1 |||  ||| d: 5 6 Gramserve0= {scores[2]:.6f} ||| -2 ||| 0-2",
        ]
    lines = run("rescore", model_path, "--weight", 2, stdin=NBEST.encode()).splitlines()
    assert [float(line.split(" ||| ")[3]) for line in lines] == approx(
        (2 * scores + [-1, -1.5, -2])[[1, 0, 2]]
    )
    best = run("rescore", model_path, "--weight", 2, "--best", stdin=NBEST.encode())
    assert best == "w1 w8\n\n"


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("2 ||| a", "line 5: expected"),
        ("2 ||| a ||| b ||| 1,5", "line 5: the total"),
        ("0 ||| a ||| b ||| 1", "line 5: sentence '0' comes again"),
        ("2 ||| a ||| Gramserve0= -1 ||| 1", "line 5: there is already a feature 'Gramserve0'"),
    ],
)
def test_bad_lines_are_named(model_path, extra, message):
    assert message in run(
        "rescore", model_path, "--weight", 1, stdin=(NBEST + extra).encode(), status=1
    )


def test_a_real_list_keeps_all_that_it_had(model_path):
    path = shared("nbest/moses/nbest.txt.xz")
    rescored = re.sub(r" Gramserve0= \S+", "", run("rescore", model_path, path))
    assert rescored.replace(" ", "") == lzma.decompress(path.read_bytes()).decode().replace(" ", "")
