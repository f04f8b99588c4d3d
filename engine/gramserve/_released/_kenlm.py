"""The names that the drop-in's pickles of release 0.1 refer to."""

from gramserve_client.protocol.drop_in import *
