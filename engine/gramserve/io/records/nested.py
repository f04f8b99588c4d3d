"""Records that are trees, as in JSON and Parquet. A field is a path from the root."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from gramserve.io.records.base import SAMPLE_RECORDS, Field, Records, Rows

Steps = tuple[str | int, ...]

_MOST_FIELDS = 200
_DEEPEST = 8


class Batch(NamedTuple):
    """Some records, each with the number of its row or first line."""

    numbers: Sequence[int]
    records: list[Any]
    written: Sequence[bytes] = ()
    """Each record as its file has it, if that is text."""
    is_strict: bool = False
    """Whether all are known to be valid JSON, which has no lone surrogates."""


class _Path(NamedTuple):
    steps: Steps
    separator: str
    """What joins the items of a list: a space for tokens, and a line feed for sentences."""


class NestedRecords(Records):
    def __init__(self, name: str, description: str, sample: list[Any]) -> None:
        self.sample = sample[:SAMPLE_RECORDS]
        found: dict[Steps, None] = {}
        for record in self.sample:
            if isinstance(record, list):  # a row, whose cells are known by their places
                found |= dict.fromkeys((place,) for place in range(len(record))[:_MOST_FIELDS])
            elif record is not None:
                _find_paths(record, (), found)
        super().__init__(name, description, list(map(self._field_at, found)))

    @abstractmethod
    def batches(self, fields: Sequence[Field]) -> Iterator[Batch]:
        """Yield all the records, in batches. They need hold only these fields."""

    def _field_at(self, steps: Steps) -> Field:
        leaves = [list(_leaves(_follow(record, steps))) for record in self.sample]
        texts = [[text for leaf in own if (text := _as_text(leaf))] for own in leaves]
        has_blanks = any(len(text.split(None, 1)) > 1 for own in texts for text in own)
        path = _Path(steps, "\n" if has_blanks else " ")
        is_place = not steps or isinstance(steps[0], int)
        spec = str(int(steps[0]) + 1 if steps else 1) if is_place else ".".join(map(str, steps))
        return Field(path, spec, None if is_place else spec, list(map(path.separator.join, texts)))

    def _find_by_place(self, spec: str) -> Field | None:
        """A path may also go through one item of a list, counted from 0, as in `choices.0.text`."""
        if spec.isdecimal():
            return super()._find_by_place(spec)
        steps = tuple(int(step[:9]) if step.isdecimal() else step for step in spec.split("."))
        field = self._field_at(steps)
        return field if field.values else None

    def read(self, fields: Sequence[Field]) -> Iterator[Rows]:
        for batch in self.batches(fields):
            yield Rows(batch.numbers, [self.values_in(batch, field) for field in fields])

    def values_in(self, batch: Batch, field: Field) -> list[str]:
        if len(field.key.steps) == 1 and field.name is not None:
            try:  # the usual case, at a third of the cost
                (key,) = field.key.steps
                values = [record[key] for record in batch.records]
                if set(map(type, values)) <= {str}:
                    return values
            except (KeyError, TypeError):
                pass
        numbered = zip(batch.numbers, batch.records, strict=True)
        return [self.value_of(number, record, field) for number, record in numbered]

    def value_of(self, number: int, record: Any, field: Field) -> str:
        steps, separator = field.key
        if steps and not isinstance(record, dict | None if field.name else list | None):
            raise self.error(number, "this record is not like the others. Mend or remove it.")
        value = _follow(record, steps)
        if type(value) is str:
            return value
        texts = [_as_text(leaf) for leaf in _leaves(value)]
        if None in texts:
            raise self.error(number, f"{field} holds something that is not text. Mend the record.")
        return str(separator.join(filter(None, texts)))


def _find_paths(node: Any, steps: Steps, found: dict[Steps, None], depth: int = 0) -> None:
    if len(found) >= _MOST_FIELDS or depth > _DEEPEST:
        return
    if isinstance(node, dict):
        for key, child in node.items():
            _find_paths(child, (*steps, key), found, depth + 1)
    elif isinstance(node, list) and node:
        _find_paths(node[0], steps, found, depth + 1)
    else:
        found[steps] = None


def _follow(node: Any, steps: Steps) -> Any:
    """A name that meets a list is followed in each of its items."""
    for place, step in enumerate(steps):
        if isinstance(node, dict):
            node = node.get(str(step))
        elif not isinstance(node, list):
            return None
        elif isinstance(step, int):
            node = node[step] if step < len(node) else None
        else:
            return [_follow(item, steps[place:]) for item in node if isinstance(item, dict)]
    return node


def _leaves(value: Any, depth: int = 0) -> Iterator[Any]:
    if isinstance(value, list) and depth < _DEEPEST:
        for item in value:
            yield from _leaves(item, depth + 1)
    else:
        yield value


def _as_text(value: Any) -> str | None:
    """Null is empty, as is the NaN that pandas writes for it. What cannot be text gives None."""
    if value is None or value != value:
        return ""
    if isinstance(value, bytes):
        try:
            return value.decode()
        except UnicodeDecodeError:
            return None
    return None if isinstance(value, dict | list) else str(value)
