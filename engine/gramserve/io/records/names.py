"""The usual names of fields, in any case."""

import re


def _names(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


TEXT = _names(r"text|content|raw_content|sentence|transcript(ion)?")
COUNT = _names(
    r"(n-?gram|word|match|raw|abs(olute)?)?[ _-]?(counts?|freq(uency|uencies|count)?)|n|f|cnt|"
    r"total|hits|occurrences?|anzahl|häufigkeit|fréquence|effectif|frecuencia|частота"
)
NGRAM = _names(r"(n|uni|bi|tri|\d)?[ _-]?grams?|phrases?|terms?|tokens?|words?|type|wort|mot")
PART_OF_NGRAM = _names(
    r"(.*[ _-])?(word|token|term|gram|w|t)[ _-]?\d*|context|history|prefix|prev(ious)?|next|"
    r"first|second|third|fourth|fifth|left|right"
)
"""With a column for each word."""
NOT_A_COUNT = _names(
    r"(.*[ _-])?(id|index|idx|rank|rang|no|nr|row|line|label|class|year|date|time|size|length|"
    r"len|order|duration|rating|stars)\.?|#|unnamed: \d+|"
)
LABEL = _names(r"labels?|class(es)?|category|tag|target|sentiment|lang(uage)?")
MISSING = _names(r"nan|inf(inity)?|#?n/a|na|null|none")


def is_usual(name: str) -> bool:
    """Whether a cell is likely to be a heading."""
    return any(usual.fullmatch(name) for usual in (TEXT, COUNT, NGRAM, LABEL))
