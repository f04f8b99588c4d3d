"""An adapter whose decoder is not installed names the extra that brings it."""

import importlib
import sys

import pytest

from tests.fixtures.surface import DECODERS


@pytest.mark.parametrize("decoder", DECODERS)
def test_the_extra_is_named(decoder, monkeypatch):
    adapter = f"gramserve.adapters.{decoder}"
    for name in [name for name in sys.modules if name.startswith((decoder, adapter))]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, decoder, None)
    with pytest.raises(ModuleNotFoundError, match=rf"gramserve\[{decoder}\]"):
        importlib.import_module(adapter)
