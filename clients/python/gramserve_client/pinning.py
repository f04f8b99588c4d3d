"""Keeping several requests to the version of the model that answered the first."""

from gramserve_client.protocol.errors import ServerError

MODEL_CHANGED = "model_changed"


class Pin:
    """A request names the version only once another has answered.

    Until then it would change nothing, and a server of an earlier release would refuse it.
    """

    def __init__(self, version: str | None = None) -> None:
        self._versions = [version] if version else []
        self.is_needed = False

    @property
    def is_set(self) -> bool:
        return bool(self._versions)

    def holds_for(self, answered: str) -> bool:
        """Note an answer's version, and say whether it is the first one's. Threads may share it."""
        if not self._versions:
            self._versions.append(answered)
        if answered != self._versions[0]:
            self.is_needed = True
        return answered == self._versions[0]

    def named_in(self, target: str) -> str:
        return f"{target}{'&' if '?' in target else '?'}version={self._versions[0]}"


def model_changed(url: str) -> ServerError:
    return ServerError(
        f"The model at {url} changed while it was in use, and the old one no longer answers, so "
        "the scores would not be comparable. Start again, or raise the server's --keep-old.",
        MODEL_CHANGED,
    )
