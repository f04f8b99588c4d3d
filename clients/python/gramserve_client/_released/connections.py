"""The names that pickles of release 0.2 refer to."""

from gramserve_client.transport.connections import AsyncConnections as AsyncConnections
from gramserve_client.transport.connections import Connections as Connections
from gramserve_client.transport.connections import Endpoint as Endpoint
from gramserve_client.transport.connections import Requests as Requests
