"""The names that the drop-in's pickles of release 0.1 refer to."""

from gramserve_client._kenlm import Config, FullScoreReturn, State

__all__ = ["Config", "FullScoreReturn", "State"]
