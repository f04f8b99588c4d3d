"""`gramserve perplexity`."""

import json
from functools import partial

from gramserve_service.cli import common
from gramserve_service.cli.common import (
    ApiKey,
    AsJson,
    Bos,
    Eos,
    ModelName,
    Normalize,
    Target,
    TokenizerFile,
)
from gramserve_service.cli.queries_file import (
    Encoding,
    Field,
    Format,
    MismatchWatch,
    QueryFile,
    reading_of,
)
from gramserve_service.logs import log
from gramserve_service.settings import UsageError
from gramserve_service.target import open_target


def perplexity(
    target: Target,
    file: QueryFile = "-",
    bos: Bos = True,
    eos: Eos = True,
    as_json: AsJson = False,
    format: Format = "auto",
    field: Field = None,
    encoding: Encoding = None,
    tokenizer: TokenizerFile = None,
    normalize: Normalize = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print the perplexity of a whole text, with and without its unknown words."""
    from gramserve.io import Lines
    from gramserve.tools.text_score import TextScore

    reading = reading_of(format, field, encoding)
    with open_target(target, model, api_key, tokenizer, normalize) as opened:
        score = TextScore(opened, partial(common.as_items, opened), bos=bos, eos=eos)
        watch = MismatchWatch(opened)
        for block in common.query_lines(opened, file, reading, Lines.CORPUS, bos=bos, eos=eos):
            with common.naming_lines(block):
                score.add(block.data)
            watch.see(block.data)
        watch.judge(score.unknown_share)
        if not opened.info()["normalised"]:
            log.warning("This model's scores are not normalised, so this is no true perplexity.")
    if score.tokens == 0:
        raise UsageError("There is nothing to score. Give text with one sentence a line.")
    if as_json:
        print(json.dumps(score.figures()))
    else:
        common.print_table(score.figures())
