"""What a client says to a server about one memory's sentences, as calls of `calls.py`."""

import json
from dataclasses import dataclass
from typing import Any

from gramserve_client.calls import TOO_LARGE, Call, Calls, Send
from gramserve_client.protocol import memories
from gramserve_client.protocol.errors import ClientError

_MOST_CHARACTERS = 1 << 20
"""In one request, so that it stays within a server's usual limit in any script."""


@dataclass(frozen=True)
class MemoryCalls:
    calls: Calls
    name: str
    k: float | None

    @property
    def _path(self) -> str:
        return f"/v1/memories/{self.name}"

    def add(self, sentences: Any, ids: Any) -> Call[list[str]]:
        """All are checked before any is sent. Each has an id, so a retry adds nothing twice."""
        checked = memories.check_sentences(sentences, ids)
        ids, texts, most = list(checked), list(checked.values()), self.calls.batch_size
        first = 0
        while True:
            end, characters = first, 0
            while end < min(first + most, len(ids)) and characters < _MOST_CHARACTERS:
                end, characters = end + 1, characters + len(ids[end]) + len(texts[end])
            body = {"sentences": texts[first:end], "ids": ids[first:end], "k": self.k}
            try:
                yield from self._post(body)
            except ClientError as error:
                if error.code in TOO_LARGE and end - first > 1:
                    most = (end - first) // 2
                    continue
                if first:
                    error.args = (f"{error} The first {first:,} sentences have been added.",)
                raise
            if (first := end) == len(ids):
                return list(checked)

    def remove(self, ids: Any) -> Call[int]:
        checked, step, removed = memories.check_ids(ids), self.calls.batch_size, 0
        for first in range(0, max(len(checked), 1), step):
            removed += (yield from self._post({"remove": checked[first : first + step]}))["removed"]
        return removed

    def delete(self) -> Call[None]:
        yield from self._change(Send(self._path, method="DELETE"))

    def info(self) -> Call[dict[str, Any]]:
        return self.calls.document(Send(self._path), "sentences")

    def size(self) -> Call[int]:
        with memories.unless_missing():
            return int((yield from self.info())["sentences"])
        return 0

    def sentences(self) -> Call[dict[str, str]]:
        found, after = dict[str, str](), 0
        while after is not None:
            send = Send(f"{self._path}/sentences?after={after}")
            page = yield from self.calls.document(send, "next")
            found |= zip(page["ids"], page["sentences"], strict=True)
            after = page["next"]
        return found

    def _post(self, body: dict[str, Any]) -> Call[dict[str, Any]]:
        content = json.dumps(body, ensure_ascii=False).encode()
        return self._change(Send(f"{self._path}/sentences", content, "application/json"))

    def _change(self, send: Send) -> Call[dict[str, Any]]:
        """Note the write's revision, which later queries ask for, whichever replica they reach."""
        revisions = self.calls.revisions
        known = revisions.get(self.name, 0)
        answer = yield from self.calls.document(send, "revision")
        has_gone_back = answer["revision"] < known  # as a database that is restored does
        floor = 0 if has_gone_back else revisions.get(self.name, 0)
        revisions[self.name] = max(answer["revision"], floor)
        return answer
