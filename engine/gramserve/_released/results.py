"""The names that pickles of release 0.2 refer to."""

from gramserve_client.protocol.queries import AdvanceResult as AdvanceResult
from gramserve_client.protocol.queries import ClassifyResult as ClassifyResult
from gramserve_client.protocol.queries import LogprobResult as LogprobResult
from gramserve_client.protocol.queries import NextResult as NextResult
from gramserve_client.protocol.queries import PerplexityResult as PerplexityResult
from gramserve_client.protocol.queries import ScoreResult as ScoreResult
