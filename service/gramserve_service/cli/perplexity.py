"""`gramserve perplexity`."""

import json
import math
from collections import Counter
from typing import Any

from gramserve_service.cli import common
from gramserve_service.cli.common import (
    ApiKey,
    AsJson,
    Bos,
    Encoding,
    Eos,
    ModelName,
    QueryFile,
    Target,
)
from gramserve_service.logs import log
from gramserve_service.settings import UsageError

_MAX_LOG10 = 308


def perplexity(
    target: Target,
    file: QueryFile = "-",
    bos: Bos = True,
    eos: Eos = True,
    as_json: AsJson = False,
    encoding: Encoding = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print the perplexity and bits per character of a whole text, unknown words included."""
    import numpy as np

    from gramserve.building.formats.queries import text_blocks

    totals: Any = Counter()
    with common.open_target(target, model, api_key) as opened:
        opened.logprob([])  # a model that cannot score says so
        info = opened.info()
        state, by_word = opened.begin() if info["process"] else None, info["unit"] == "word"
        for block in text_blocks(file, encoding, bos=bos and by_word, eos=eos and by_word):
            lines, data = block.data.count(b"\n"), np.frombuffer(block.data, np.uint8)
            if info["process"]:  # the text is one stream, line feeds and all
                batch = opened.encode([block.data])
                step = opened.advance(state, batch)
                state, oov = step.states, np.count_nonzero(batch.ids == 0)
                totals.update(log10_prob=step.log10_probs[0], tokens=len(batch.ids), oov=oov)
            else:
                result = common.ask(opened, "logprob", block, bos=bos, eos=eos)
                totals.update(
                    log10_prob=result.log10_probs.sum(),
                    tokens=result.token_counts.sum(),
                    oov=result.oov_counts.sum(),
                )
            ends = lines * (not eos and not info["process"])
            totals.update(sentences=lines, characters=np.count_nonzero(data & 0xC0 != 0x80) - ends)
    if not info["normalised"]:
        log.warning("This model's scores are not normalised, so this is no true perplexity.")
    if totals["tokens"] == 0:
        raise UsageError("There is nothing to score. Give text with one sentence a line.")
    total = float(totals["log10_prob"])
    figures = {
        "perplexity": 10 ** min(-total / int(totals["tokens"]), _MAX_LOG10),
        "bits_per_character": -total * math.log2(10) / int(totals["characters"]),
        "log10_prob": total,
        **{name: int(totals[name]) for name in ("sentences", "tokens", "characters", "oov")},
    }
    if as_json:
        print(json.dumps(figures))
    else:
        common.print_table(figures)
