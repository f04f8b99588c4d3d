"""`gramserve classify`."""

import itertools
import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gramserve_service.cli import common
from gramserve_service.cli.common import ApiKey, AsJson, Encoding, ModelName, Target
from gramserve_service.logs import log, printable

if TYPE_CHECKING:
    from gramserve.building.formats.labelled import Row
    from gramserve.building.formats.lines import Block

_AT_A_TIME = 1000


def classify(
    target: Target,
    file: Annotated[
        str,
        typer.Argument(metavar="[FILE]", help="Texts, or labelled texts as for train-classifier."),
    ] = "-",
    labelled: Annotated[
        bool | None, typer.Option(help="Whether lines start with a label.  [default: detected]")
    ] = None,
    as_json: AsJson = False,
    encoding: Encoding = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print each text's label. If they have labels, print accuracy, precision, recall and F."""
    from gramserve.building.formats.labelled import labelled_rows, read_labelled
    from gramserve.building.formats.queries import text_blocks

    with common.open_target(target, model, api_key) as opened:
        opened.classify([])  # a model of another kind says so
        info = opened.info()
        if file != "-" and Path(file).is_dir():
            rows = read_labelled(file, encoding, by_line=info["method"] == "maxent")
            _report(opened, rows, as_json)
            return
        blocks: Iterable[Block] = text_blocks(file, encoding)
        if labelled is None:
            first = list(itertools.islice(blocks, 1))
            labelled = any(_has_labels(block, info["labels"]) for block in first)
            blocks = itertools.chain(first, blocks)
        if labelled:
            _report(opened, list(labelled_rows(blocks)), as_json)
            return
        for block in blocks:
            result = common.ask(opened, "classify", block)
            for label, each in zip(result.labels, result.probabilities, strict=True):
                answer = {"label": label, "probabilities": each}
                print(json.dumps(answer) if as_json else printable(label))
            print(end="", flush=True)


def _has_labels(block: "Block", labels: Sequence[str]) -> bool:
    """Whether any line starts with one of the model's labels and a tab, or is a header."""
    from gramserve.building.formats.labelled import cells_of, is_header, label_of

    rows = [cells_of(line) for line in block.data.split(b"\n", _AT_A_TIME)[:-1] if b"\t" in line]
    if any(label_of(first) in labels or is_header(first, rest) for first, rest in rows):
        return True
    if any(first and rest for first, rest in rows):
        log.warning("%s has tabs but none of the model's labels. Each line is a text.", block.name)
    return False


def _report(model: Any, rows: Sequence["Row"], as_json: bool) -> None:
    from gramserve import InputError
    from gramserve.building.formats.labelled import label_of
    from gramserve.classifying.measures import measure
    from gramserve.classifying.training import check_phrases
    from gramserve.errors import quoted

    if not rows:
        raise InputError("There are no texts. Give lines of `label TAB text`.")
    if model.info()["method"] == "maxent":
        check_phrases(rows)
    expected, predicted = [label_of(row.first) for row in rows], list[str]()
    for start in range(0, len(rows), _AT_A_TIME):
        predicted += model.classify([row.rest for row in rows[start : start + _AT_A_TIME]]).labels
    for label in sorted(set(expected) - set(model.info()["labels"]))[:3]:
        log.warning("The model has no label %s, so those texts count as wrong.", quoted(label))
    figures = measure(expected, predicted)
    if as_json:
        print(json.dumps(figures, indent=2))
        return
    names = "precision", "recall", "f"
    table = [
        [label, f"{own['texts']:,}", *(f"{own[name]:.4f}" for name in names)]
        for label, own in [*figures["labels"].items(), ("(mean)", figures)]
    ]
    common.print_columns([["label", "texts", "precision", "recall", "F"], *table])
    print(f"\naccuracy {figures['accuracy']:.4f}, error {1 - figures['accuracy']:.2%}")
