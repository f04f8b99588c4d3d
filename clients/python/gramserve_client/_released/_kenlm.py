"""The names that pickles of release 0.2 refer to."""

from gramserve_client.protocol.drop_in import *
