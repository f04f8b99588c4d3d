"""The names that pickles of release 0.2 refer to."""

from gramserve_client.protocol.errors import AuthenticationError as AuthenticationError
from gramserve_client.protocol.errors import ClientError as ClientError
from gramserve_client.protocol.errors import ModelNotFoundError as ModelNotFoundError
from gramserve_client.protocol.errors import QueryError as QueryError
from gramserve_client.protocol.errors import RequestTimeoutError as RequestTimeoutError
from gramserve_client.protocol.errors import ServerError as ServerError
from gramserve_client.protocol.errors import StaleStateError as StaleStateError
from gramserve_client.protocol.errors import StaleVocabularyError as StaleVocabularyError
from gramserve_client.protocol.errors import UnreachableError as UnreachableError
