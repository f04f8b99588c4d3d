"""The names that pickles of release 0.2 refer to."""

from gramserve_client.protocol.drop_in import Config as Config
from gramserve_client.protocol.drop_in import FullScoreReturn as FullScoreReturn
from gramserve_client.protocol.drop_in import State as State
