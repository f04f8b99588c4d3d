"""Naming the files that are given in place of a model or a corpus, and are neither."""

import re
from collections.abc import Mapping

from gramserve.container.reader import HEAD_BYTES

_AGAIN = "so a download went wrong. Fetch the file itself again."
_SPREADSHEET = "Save the sheet as CSV, or the text as a plain text file."
_FROM_FST = (
    "Use the ARPA file that it was made from, or if it is OpenGrm's, convert it with `ngramprint "
    "--ARPA`."
)
_ARC = rb"\d+[ \t]\d+[ \t]\S+[ \t]\S+([ \t]-?[\d.]+(e-?\d+)?)?\r?\n"
_FINAL_STATE = rb"\d+([ \t]\S+)?\r?\n"
_FST_LABELS = rb"\s(<eps>|<epsilon>|#0|(?P<label>[^\d\s]\S*)[ \t](?P=label))\s"
_ONLY_COUNTS = rb'\s*\{(\s*"(?:[^"\\]|\\.)*"\s*:\s*\d+\s*[,}]){2,}\s*\Z'
NEMO = (
    "a NeMo checkpoint. For an n-gram model, use the ARPA or KenLM file that it was made from, "
    "with --tokenizer=FILE for the speech model's tokenizer."
)

BINARY = {
    rb"Trie Language Model|....Darpa Trigram LM": "a Sphinx binary. Convert it to ARPA with "
    "`sphinx_lm_convert`.",
    rb"Q?blmtI? \d": "an IRSTLM binary. Convert it with `compile-lm --text=yes`.",
    rb"\xd6\xfd\xb2\x7e": f"an OpenFst binary. {_FROM_FST}",
    rb"\x5c\xf3\xb2\x7e": "an archive of OpenFst. Write its text with `farprintstrings`.",
    rb"SRILM_BINARY_NGRAM": "an SRILM binary. Convert it to ARPA with `ngram -order N -lm FILE "
    "-write-lm lm.arpa`.",
    rb"SRILM_BINARY_COUNTS": "SRILM's binary counts. Write them as text with `ngram-count -order N "
    "-read FILE -write counts.txt`.",
    rb"SQLite format 3\0": "an SQLite database. Export the column that you need, as with "
    "`sqlite3 -csv -header`.",
    rb"%PDF-\d": "a PDF document. Extract its text first, as with `pdftotext`.",
    rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1": "an Excel spreadsheet or Word document in binary form. "
    + _SPREADSHEET,
    rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07": "a 7-Zip or RAR archive. Unpack it, and name its folder.",
    rb"ARROW1\0\0|\xff\xff\xff\xff..\0\0\x10\0\0\0": "an Arrow or Feather table. Save it as "
    "Parquet or JSON lines.",
}
POINTERS = {
    rb"version https://(git-lfs|hawser)\.github\.com/spec/": "a Git LFS pointer, and not the file "
    "that it stands for. Fetch that with `git lfs pull`, or by the site's download link.",
    rb"[./]*(git)?/annex/objects/": "a git-annex pointer. Fetch the file with `git annex get`.",
}
DOCUMENTS = {
    rb"(?i)\s*(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)?<(!doctype html|html[\s>])": "an HTML page. If a "
    "download gave you this, fetch the file itself. If you want the page's text, extract it first.",
    rb"\s*<\?xml\s": "an XML document, or a server's error in XML. Extract the text first.",
    rb"\{\\rtf1": "a Rich Text document. Save it as plain text.",
}
TEXT = {
    **POINTERS,
    **DOCUMENTS,
    rb"(?=.*?%b)(%b(%b)*){3}" % (_FST_LABELS, _ARC, _FINAL_STATE): "an OpenFst automaton in text. "
    + _FROM_FST,
    rb'(?!%b)\s*\{\s*"(error|detail|message)"\s*:[^\n]{0,500}\}\s*\Z' % _ONLY_COUNTS: "a server's "
    f"error, {_AGAIN}",
    rb"(?i)([45]\d\d:? )?((entry |repository )?not found|forbidden|unauthorized|access denied|"
    rb"invalid username or password)\.?\s*\Z": f"a server's error, {_AGAIN}",
    rb"dictionary=[^\n]*\n\s*word=[^\n]*,f=\d": "an Android word list, where `f` is a rank on a "
    "log scale and not a count. Build from the counts or the text that it was made of.",
}
_IN_A_ZIP = {
    r"xl/workbook\.(xml|bin)": "an Excel spreadsheet",
    r"word/document\.xml": "a Word document",
    r"META-INF/manifest\.xml": "an OpenDocument spreadsheet or text",
    r"Index/Document\.iwa": "a Numbers spreadsheet or Pages document",
}


def identify(head: bytes, signatures: Mapping[bytes, str]) -> str | None:
    """Say what a file is and what to do about it, as the end of "FILE is ..."."""
    head = head[:HEAD_BYTES]
    matching = (what for start, what in signatures.items() if re.match(start, head, re.DOTALL))
    return next(matching, None)


def identify_zip(members: list[str]) -> str | None:
    """Likewise for the documents that are zip files, by the names of their members."""
    for member, what in _IN_A_ZIP.items():
        if any(map(re.compile(member).fullmatch, members)):
            return f"{what}. {_SPREADSHEET}"
    return None
