"""Writing files whole, and noticing those that change. It loads neither numpy nor numba."""

from gramserve.container import changes, scratch
from gramserve.container.atomic import NO_ROOM, open_to_write, replacing
from gramserve.container.changes import check_unchanged, differ
from gramserve.runtime.threads import in_order, usable_cores
