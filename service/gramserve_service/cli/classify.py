"""`gramserve classify`."""

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gramserve.internal.options import check_field
from gramserve_service.cli import common
from gramserve_service.cli.common import ApiKey, AsJson, Location, ModelName
from gramserve_service.cli.queries_file import MismatchWatch, ReadingFlags
from gramserve_service.logs import log, printable
from gramserve_service.target import Target

if TYPE_CHECKING:
    from gramserve.io import Block, Row

_AT_A_TIME = 1000


def classify(
    target: Location,
    reading: ReadingFlags,
    file: Annotated[
        str,
        typer.Argument(metavar="[FILE]", help="Texts, or labelled texts as for train-classifier."),
    ] = "-",
    labelled: Annotated[
        bool | None, typer.Option(help="Whether lines start with a label.  [default: detected]")
    ] = None,
    as_json: AsJson = False,
    label_field: Annotated[
        str | None, typer.Option(metavar="NAME|N", help="The field that has the label.")
    ] = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print each text's label. If they have labels, print accuracy, precision, recall and F."""
    from gramserve.io import read_to_classify

    if label_field is not None:
        check_field(label_field)
    reading = reading._replace(label_field=label_field)
    with Target(target, model, api_key).open() as opened:
        opened.classify([])  # a model of another kind says so
        info, watch = opened.info(), MismatchWatch(opened)
        by_line = info["method"] == "maxent"
        files = read_to_classify(file, reading, info["labels"], labelled=labelled, by_line=by_line)
        rows: list[Row] = []
        for labelled, contents in files:
            if labelled:
                rows += contents
            else:
                _print_labels(opened, watch.following(contents), as_json)
        if labelled:
            watch.see(b"".join(row.rest + b"\n" for row in rows))
            watch.judge()
            _report(opened, rows, as_json)


def _print_labels(model: Any, blocks: Iterable["Block"], as_json: bool) -> None:
    for block in blocks:
        result = common.ask(model, "classify", block)
        for label, each in zip(result.labels, result.probabilities, strict=True):
            answer = {"label": label, "probabilities": each}
            print(json.dumps(answer) if as_json else printable(label))
        print(end="", flush=True)


def _report(model: Any, rows: Sequence["Row"], as_json: bool) -> None:
    from gramserve import InputError
    from gramserve.errors import quoted
    from gramserve.experiments.classifying.measures import measure
    from gramserve.experiments.classifying.training import check_phrases

    if not rows:
        raise InputError("There are no texts. Give lines of `label TAB text`.")
    if model.info()["method"] == "maxent":
        check_phrases(rows)
    expected, predicted = [row.label for row in rows], list[str]()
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
