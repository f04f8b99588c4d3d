"""Opening a model, and checking a request's items for it."""

from gramserve.container.reader import is_kenlm_binary
from gramserve.model import backend_of, given_tokenizer, open_backend, open_model
from gramserve.query.backends.base import Backend
from gramserve.query.documents import CheckedDocuments, check_documents
from gramserve.query.validation import CheckedItems, check_ids, check_items, check_vocabulary
from gramserve.runtime.cache import cache_folder
from gramserve.runtime.jit import kernel
from gramserve.text.batch import Text
from gramserve.text.sampling import fewest_tokens
