"""The sentences of memories in a database. It loads no numba."""

from gramserve.memories.database import is_another_programs
from gramserve.memories.sentences import Quota, Store, digest_of
