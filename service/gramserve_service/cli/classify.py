"""`gramserve classify`."""

import itertools
import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gramserve_service.cli import common
from gramserve_service.cli.common import ApiKey, AsJson, ModelName, Target
from gramserve_service.cli.queries_file import (
    Encoding,
    Field,
    Format,
    MismatchWatch,
    reading_of,
)
from gramserve_service.logs import log, printable
from gramserve_service.target import open_target

if TYPE_CHECKING:
    from gramserve.io.files import InputFile
    from gramserve.io.lines import Block
    from gramserve.io.sources import Reading
    from gramserve.io.two_cells import Row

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
    format: Format = "auto",
    field: Field = None,
    label_field: Annotated[
        str | None, typer.Option(metavar="NAME|N", help="The field that has the label.")
    ] = None,
    encoding: Encoding = None,
    model: ModelName = None,
    api_key: ApiKey = None,
) -> None:
    """Print each text's label. If they have labels, print accuracy, precision, recall and F."""
    from gramserve.io.labelled import folder_rows, opened_labelled

    reading = reading_of(format, field, encoding, label_field)
    with open_target(target, model, api_key) as opened, opened_labelled(file) as found:
        opened.classify([])  # a model of another kind says so
        info, watch = opened.info(), MismatchWatch(opened)
        files, has_folders = found
        rows: list[Row] = []
        if has_folders and labelled is not False:
            rows = folder_rows(files, file, reading, by_line=info["method"] == "maxent")
            files, labelled = [], True
        for each in files:
            labelled, contents = _open(each, reading, labelled, info["labels"])
            if labelled:
                rows += contents
            else:
                _print_labels(opened, watch.following(contents), as_json)
        if labelled:
            watch.see(b"".join(row.rest + b"\n" for row in rows))
            watch.judge()
            _report(opened, rows, as_json)


def _open(
    file: "InputFile", reading: "Reading", labelled: bool | None, labels: Sequence[str]
) -> tuple[bool, Iterable[Any]]:
    """Tell whether a file is labelled, and give its rows if so and else its blocks."""
    from gramserve.io.labelled import file_rows, labelled_rows, record_rows
    from gramserve.io.queries import blocks_of, check_plain, open_queries
    from gramserve.io.records import names
    from gramserve.io.records.base import Records
    from gramserve.io.records.text_field import Lines

    if labelled:
        return True, file_rows(file, reading)
    opened = open_queries(file, reading)
    blocks: Iterable[Block] = blocks_of(opened, reading, Lines.ONE_EACH)
    if labelled is None and isinstance(opened, Records):
        if reading.label_field or any(field.values for field in opened.named(names.LABEL)):
            return True, record_rows(opened, reading)
    elif labelled is None:
        first = list(itertools.islice(blocks, 1))
        blocks = itertools.chain(first, blocks)
        if any(_has_labels(block, labels) for block in first):
            return True, labelled_rows(blocks)
    check_plain(opened, reading)
    return False, blocks


def _print_labels(model: Any, blocks: Iterable["Block"], as_json: bool) -> None:
    for block in blocks:
        result = common.ask(model, "classify", block)
        for label, each in zip(result.labels, result.probabilities, strict=True):
            answer = {"label": label, "probabilities": each}
            print(json.dumps(answer) if as_json else printable(label))
        print(end="", flush=True)


def _has_labels(block: "Block", labels: Sequence[str]) -> bool:
    """Whether any line starts with one of the model's labels and a tab, or is a header."""
    from gramserve.io.two_cells import cells_of, is_header, label_of

    rows = [cells_of(line) for line in block.data.split(b"\n", _AT_A_TIME)[:-1] if b"\t" in line]
    if any(label_of(first) in labels or is_header(first, rest) for first, rest in rows):
        return True
    if any(first and rest for first, rest in rows):
        log.warning("%s has tabs but none of the model's labels. Each line is a text.", block.name)
    return False


def _report(model: Any, rows: Sequence["Row"], as_json: bool) -> None:
    from gramserve import InputError
    from gramserve.errors import quoted
    from gramserve.experiments.classifying.measures import measure
    from gramserve.experiments.classifying.training import check_phrases
    from gramserve.io.two_cells import label_of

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
