"""Adapting served models to the memories of a database."""

from gramserve.memories.table import Table
from gramserve.query.backends.adapted import AdaptedBackend, as_base, cutting_of
from gramserve.text.encoder import Cutting
