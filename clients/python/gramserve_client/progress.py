"""How far one call has got with its items, which several requests at a time share out."""

import heapq
import threading
from typing import Any

from gramserve_client.flattening import cut
from gramserve_client.pinning import Pin
from gramserve_client.protocol import frames
from gramserve_client.protocol.errors import ClientError

_BATCH_BYTES = 1 << 20


class Progress:
    """Answers and errors are kept by the first item of their request."""

    def __init__(self, whole: frames.Request, batch_size: int, pin: Pin) -> None:
        self.pin = pin
        self.answers: dict[int, dict[str, Any]] = {}
        self.errors: dict[int, ClientError] = {}
        self.versions: set[str] = set()
        self.abandoned = False
        self._whole, self._most = whole, batch_size
        self._left = [(0, len(whole.offsets) - 1)]
        self._lock = threading.Lock()

    def requests_left(self) -> int:
        """Roughly, before the first is taken."""
        items = len(self._whole.offsets) - 1
        needed = max(-(-items // self._most), -(-len(self._whole.payload) // _BATCH_BYTES))
        return max(min(needed, items), 1)

    def take(self) -> tuple[int, frames.Request] | None:
        """Give the next part to ask about, unless all are taken or the call has failed."""
        with self._lock:
            if not self._left or self.errors or self.abandoned:
                return None
            first, end = heapq.heappop(self._left)
            part = cut(self._whole, first, min(self._most, end - first), _BATCH_BYTES)
            if (taken := first + len(part.offsets) - 1) < end:
                heapq.heappush(self._left, (taken, end))
            return first, part

    def give_back(self, first: int, size: int) -> None:
        """Put back a part that was too large, and make all later ones smaller."""
        with self._lock:
            self._most = min(self._most, size // 2)
            heapq.heappush(self._left, (first, first + size))
