"""Making a model of shards that are on other servers, for a gateway."""

from gramserve.container.reader import Container
from gramserve.container.segments import Share
from gramserve.indexes.backend import IndexBackend
from gramserve.indexes.budget import Budget
from gramserve.indexes.operations import Segments
from gramserve.indexes.segment import words_of
from gramserve.query.backends.sharded import Match, ShardedBackend
from gramserve.query.scoring.routing import Routed
from gramserve.stores.model_file import NgramHead, Shard
from gramserve.text.words import Words
