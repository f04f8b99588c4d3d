"""Exact quantiles of scores on disk, against a stable sort."""

import numpy as np
import pytest

from gramserve_service.filtering.scores import RANK, SCORES, Scores

RANDOM = np.random.default_rng(0)
SIZE = 700_000


@pytest.mark.parametrize(
    "values",
    [
        RANDOM.normal(size=SIZE),
        1000 + RANDOM.random(SIZE) / 1e6,
        RANDOM.choice([-1.5, -0.0, 0.0, 2.0], SIZE),
        np.array([3.0]),
    ],
    ids=["spread", "close", "tied", "one"],
)
def test_each_rank_is_that_of_a_stable_sort(tmp_path, values):
    scores = np.zeros(len(values), SCORES)
    scores[RANK] = values
    for number, part in enumerate(np.split(scores, [0, len(values) // 3])):
        part.tofile(tmp_path / str(number))
    stored, order = Scores(sorted(tmp_path.iterdir())), np.argsort(values, kind="stable")
    for rank in {0, len(values) // 3, len(values) // 2, len(values) - 1}:
        assert stored.at_rank(RANK, rank) == (values[order[rank]], order[rank])
