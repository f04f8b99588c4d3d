"""Opening a model, and checking a request's items for it."""

from gramserve.container.folders import is_one_model, model_files
from gramserve.container.reader import Container, is_kenlm_binary
from gramserve.container.segments import Share, despite_appends, is_index
from gramserve.indexes.budget import OverBudgetError
from gramserve.model import backend_of, given_tokenizer, open_backend, open_model
from gramserve.query.backends.abilities import Searches
from gramserve.query.backends.base import Backend
from gramserve.query.documents import CheckedDocuments, check_documents
from gramserve.query.validation import (
    CheckedItems,
    CheckedWords,
    check_ids,
    check_items,
    check_vocabulary,
    check_words,
    takes_no_ids,
)
from gramserve.runtime.cache import cache_folder
from gramserve.runtime.jit import kernel
from gramserve.text.batch import Text
from gramserve.text.sampling import fewest_tokens
