"""A bonus for each word, where there is no model of words to say what a word is."""

import numpy as np

from gramserve_client._fusion.decoder_tokens import DecoderTokens
from gramserve_client._fusion.gains import Basis, Gains, Tokens


class WordBonus:
    """A word is what stands between blanks, and the token that starts it gets the bonus."""

    def __init__(self, decoder: DecoderTokens) -> None:
        self._spellings = decoder.spellings
        after_blank = [len(each.split()) for each in self._spellings]
        within_word = [len((b"x" + each).split()) - 1 for each in self._spellings]
        self._basis = Basis(np.array(after_blank), np.array(within_word))

    def gains(self, hypotheses: list[Tokens], bonus: float) -> Gains:
        are_after_blank = (
            not each or self._spellings[each[-1]][-1:].isspace() for each in hypotheses
        )
        factors = [(bonus, 0.0) if is_after else (0.0, bonus) for is_after in are_after_blank]
        return Gains(self._basis, list(factors), [], [])
