"""The formats of input, other than plain text and the lists that only a build reads.

A format is a module whose `FORMAT` is a subclass of `Records`. That class recognises a file, reads
its records and, if `filter` can write the format, makes a `Rewriter`. Only `detection` imports the
modules, so a command's `--help` can list them without loading numpy.
"""

FORMATS = {
    "jsonl": ".json_records",
    "json": ".json_records",
    "csv": ".delimited",
    "tsv": ".delimited",
    "parquet": ".parquet",
    "conllu": ".conllu",
    "tmx": ".tmx",
    "xliff": ".xliff",
    "sgml": ".sgml",
    "wet": ".wet",
    "wikiextractor": ".wikiextractor",
    "subtitles": ".subtitles",
    "po": ".po",
    "ctm": ".ctm",
    "stm": ".stm",
    "trn": ".trn",
}
"""Each format's name for `--format`, and its module, in the order in which they are sniffed."""
TEXT_FORMATS = ("auto", "text", *FORMATS)
"""The choices of `--format` wherever text is read."""
