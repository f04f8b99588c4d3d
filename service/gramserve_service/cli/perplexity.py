"""`gramserve perplexity`."""

import json

from gramserve_service.cli import shared
from gramserve_service.cli.shared import (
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
    """Print the perplexity of a whole text, unknown words included."""
    total, sentences, tokens, unknown = 0.0, 0, 0, 0
    with shared.open_target(target, model, api_key) as opened:
        for result in shared.answers(opened, "logprob", file, encoding, bos=bos, eos=eos):
            total += float(result.log10_probs.sum())
            sentences += len(result.log10_probs)
            tokens += int(result.token_counts.sum())
            unknown += int(result.oov_counts.sum())
        if not opened.info()["normalised"]:
            log.warning("This model's scores are not normalised, so this is no true perplexity.")
    if tokens == 0:
        raise UsageError("There is nothing to score. Give text with one sentence a line.")
    figures = {
        "perplexity": 10 ** min(-total / tokens, _MAX_LOG10),
        "log10_prob": total,
        "sentences": sentences,
        "tokens": tokens,
        "oov": unknown,
    }
    if as_json:
        print(json.dumps(figures))
    else:
        shared.print_table(figures)
