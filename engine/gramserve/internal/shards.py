"""Making a model of shards that are on other servers, for a gateway."""

from gramserve.container.reader import Container
from gramserve.query.backends.sharded import Match, ShardedBackend
from gramserve.query.scoring.routing import Routed
from gramserve.stores.model_file import NgramHead, Shard
