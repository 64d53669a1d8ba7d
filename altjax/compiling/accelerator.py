"""Batches on a GPU or another accelerator: one large chunk on each device, with no loop around it.

A block is as large as the work and the device's memory allow, and its data stay on the device.
A call on fewer sets, such as those that need more starts, takes chunks that are smaller by a power
of 8. So few sizes are compiled, and little of any call is padding.
"""

from collections.abc import Callable
from types import ModuleType
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from altjax.compiling import devices
from altjax.compiling.devices import BYTES_PER_DRAWN_ROW, Call, Division, block_kernel
from altjax.compiling.memory import device_memory
from altjax.compiling.sizes import close_size
from altjax.scope.settings import standard_settings

R = TypeVar("R")

_MOST_ROWS, _MOST_SETS = 2**24, 2**18
"""The most rows in a chunk, which is 75 for each thread of an A100, and the most data sets."""
_ASSUMED_MEMORY = 8e9
"""The memory of a device that does not report any."""
_FOR_THE_DATA, _FOR_A_KERNEL = 0.125, 0.5
"""The fractions of a device's memory that a block's data and one kernel may take."""
_SHRINKING, _MOST_PADDING = 8, 1.25


class OnAccelerator(Division):
    @staticmethod
    def rows_for(units: int, fits: int) -> int:
        return close_size(units)

    @property
    def chunk_size(self) -> int:
        room = min(_MOST_ROWS, int(_FOR_THE_DATA * _memory() / BYTES_PER_DRAWN_ROW))
        most = self.asked or min(max(room // self.rows, 1), _MOST_SETS)
        on_each = -(-self.sets // jax.local_device_count())
        blocks = -(-on_each // most)
        return min(close_size(-(-on_each // blocks)), most)

    @property
    def least_chunk(self) -> int:
        return -(-self.chunk_size // _SHRINKING**2)

    @property
    def size(self) -> int:
        return self.chunk_size * jax.local_device_count()

    def even_size(self, count: int) -> int:
        return self.size

    def run(self, call: Call) -> object:
        return _joined(np, devices.fetched(self._launched(call)), call.count)

    def keep(self, call: Call) -> object:
        with standard_settings():
            return _joined(jnp, self._launched(call), call.count)

    def _launched(self, call: Call) -> list[object]:
        """Run the call in parts of one size, and return each part's results on the device."""
        count, width, kernel = call.count, jax.local_device_count(), block_kernel(_at_once, call)

        def part(first: int, chunk: int) -> tuple[object, object]:
            index = np.minimum(np.arange(first, first + chunk * width), count - 1)
            return call.shared, jax.tree.map(lambda each: each[index], call.each)

        def is_wasteful(chunk: int) -> bool:
            padded = -(-count // (chunk * width)) * chunk * width
            return chunk > self.least_chunk and padded > _MOST_PADDING * count

        chunk, room = self.chunk_size, _FOR_A_KERNEL * _memory()
        with standard_settings():
            while is_wasteful(chunk):
                chunk = -(-chunk // _SHRINKING)
            while (needed := kernel.memory(*(first := part(0, chunk)))) > room and chunk > 1:
                chunk = -(-chunk // 2 ** int(np.ceil(np.log2(needed / room))))
            others = range(chunk * width, count, chunk * width)
            return [kernel(*first), *(kernel(*part(at, chunk)) for at in others)]


def _memory() -> float:
    return device_memory() or _ASSUMED_MEMORY


def _joined(xp: ModuleType, parts: list[object], count: int) -> object:
    return jax.tree.map(lambda *each: xp.concatenate(each)[:count], *parts)


def _at_once(per_chunk: Callable[..., R]) -> Callable[..., R]:
    return lambda shared, chunk: per_chunk(shared, chunk)
