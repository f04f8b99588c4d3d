"""The options of `train_classifier`. Each declaration is the keyword, flag, help and check."""

import dataclasses
from dataclasses import KW_ONLY, dataclass

from gramserve.building.flags import Between, Checked, check_field, described, option, same_option
from gramserve.building.options import Options, PathLike, Report
from gramserve.io import TEXT_FORMATS
from gramserve.stores import MAX_ORDER

LM, DISTINGUISHING, MAXENT = "lm", "distinguishing-words", "maxent"
STRATEGIES = ("kphigh", "rmlow", "rmevent", "none")


@dataclass(frozen=True)
class TrainingArguments(Checked):
    """An option's group is the one method that takes it."""

    data: PathLike = dataclasses.field(
        metadata=described(
            "Records, lines of `label TAB text`, or a folder for each label.", metavar="DATA"
        )
    )
    output: PathLike = dataclasses.field(
        metadata=described("The file to write.", metavar="MODEL.gslm", flags=("--output", "-o"))
    )
    _: KW_ONLY
    method: str = option("How to classify.", (LM, DISTINGUISHING, MAXENT), default=LM)
    format: str = option("What the data is.", TEXT_FORMATS, metavar="NAME", default="auto")
    field: str | int | None = option(
        "The field that has the text.", metavar="NAME|N|N-", check=check_field
    )
    label_field: str | int | None = option(
        "The field that has the label.", metavar="NAME|N", check=check_field
    )
    encoding: str | None = same_option(Options, "encoding")
    tokenizer: PathLike | None = same_option(Options, "tokenizer")
    lowercase: bool = same_option(Options, "lowercase")
    uppercase: bool = same_option(Options, "uppercase")
    normalize: str | None = same_option(Options, "normalize")
    unit: str | None = option("For lm, what a token is.", ("word", "char"), usual="word", group=LM)
    order: int | None = option(
        "For lm, the longest n-grams.",
        range(1, MAX_ORDER + 1),
        usual="2 words or 5 characters",
        group=LM,
    )
    ratio: float | None = option(
        "How much more frequent a distinguishing word is.",
        Between(1, 1e6),
        metavar="R",
        usual="tuned",
        group=DISTINGUISHING,
    )
    min_texts: int | None = option(
        "In how many texts a distinguishing word is.",
        range(1, 1 << 31),
        usual="tuned",
        group=DISTINGUISHING,
    )
    dictionary: PathLike | None = option(
        "For maxent, lines of `noun TAB labels`. No others are permitted.",
        metavar="FILE",
        group=MAXENT,
    )
    unlabelled: PathLike | None = option(
        "For maxent, texts to bootstrap on, one a line.", metavar="FILE", group=MAXENT
    )
    strategy: str | None = option(
        "How maxent settles their tags.", STRATEGIES, usual=STRATEGIES[0], group=MAXENT
    )
    indicators: str | None = option(
        "What maxent's features see.", ("all", "headwords"), usual="all", group=MAXENT
    )
    support: float | None = option(
        "The texts that a maxent feature needs.", Between(0, 1e9), usual=1.0, group=MAXENT
    )
    confidence: float | None = option(
        "Its share of its indicator's texts.", Between(0, 1), metavar="P", usual=0.1, group=MAXENT
    )
    improvement: float | None = option(
        "That share over its parts' shares.", Between(0, 1e6), metavar="R", usual=1.0, group=MAXENT
    )
    progress: Report | None = None
