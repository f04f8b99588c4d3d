"""Recognising text in the scripts that are written without spaces between words."""

import re

_LONGEST_USUAL_WORD = {
    re.compile("[\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff]+"): 4,  # Chinese and Japanese
    re.compile("[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff]+"): 12,  # Thai, Lao, Burmese and Khmer
}


def lacks_spaces(text: str) -> bool:
    """Whether text is mostly in a script that has no spaces, and has not been cut into words."""
    if text.isascii():
        return False
    for script, longest in _LONGEST_USUAL_WORD.items():
        runs = script.findall(text)
        characters = sum(map(len, runs))
        if 2 * characters > len(text) and characters > longest * len(runs):
            return True
    return False
