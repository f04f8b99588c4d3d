"""cc_net's recipe as people run it: `python -m bench.cc_net_recipe LM SP_MODEL INPUT OUTPUT`."""

import json
import sys
from pathlib import Path

import kenlm
import sentencepiece

from tests.cc_net import cc_net_normalize, recipe_perplexity


def main(lm: str, pieces: str, source: str, target: str) -> None:
    model, tokenizer = kenlm.Model(lm), sentencepiece.SentencePieceProcessor(model_file=pieces)
    with Path(source).open(encoding="utf-8") as lines, Path(target).open("w") as out:
        for line in lines:
            record = json.loads(line)
            cut = tokenizer.encode_as_pieces(cc_net_normalize(record["text"]))
            record["perplexity"] = round(recipe_perplexity(model, cut), 1)
            print(json.dumps(record, ensure_ascii=False), file=out)


if __name__ == "__main__":
    main(*sys.argv[1:])
