"""The two clients. They hold the connection and drive the calls of `calls.py`."""

from gramserve_client.clients.asynchronous import AsyncClient
from gramserve_client.clients.blocking import Client

__all__ = ["AsyncClient", "Client"]
