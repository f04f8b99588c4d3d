"""Solving sparse equations over XOR, where each says what some cells must XOR to.

If some cell is in just one equation, that equation can be set aside and satisfied last, through
that cell. Repeating this nearly always empties a random system that has enough cells.
"""

import numpy as np

from gramserve.arrays import Array, Ids, Ints, frozen
from gramserve.runtime.jit import kernel
from gramserve.succinct.intrinsics import as_int


def peel(equations: Ids, cells: int) -> Ids | None:
    """Order the equations, each a row of distinct cells. Return None if that cannot be done."""
    steps = np.empty((len(equations), 2), np.uint32)
    return steps if _peel(equations, cells, steps) == len(equations) else None


def solve(equations: Ids, steps: Ids, targets: Array, cells: int) -> Array:
    """Return cells, of the targets' type, that XOR to each equation's target."""
    solution = np.zeros(cells, targets.dtype)
    _assign(equations, steps, frozen(targets), solution)
    return solution


@kernel
def _peel(equations: Ids, cells: int, steps: Ids) -> int:
    """Set `steps` to pairs of an equation and its own cell. Return how many were found."""
    # For each cell, its equations: their number in the low half, and the sum of their indices.
    members = np.zeros(cells, np.int64)
    for equation in range(len(equations)):
        for column in range(equations.shape[1]):
            members[equations[equation, column]] += equation << 32 | 1
    waiting, done = np.empty(cells + 1, np.uint32), 0
    for start in range(cells):
        waiting[0], height = start, 1
        while height:
            height -= 1
            own = waiting[height]
            if members[own] & 0xFFFFFFFF != 1:
                continue
            equation = members[own] >> 32
            steps[done, 0], steps[done, 1] = equation, own
            done += 1
            for column in range(equations.shape[1]):
                cell = waiting[height] = as_int(equations[equation, column])
                members[cell] -= equation << 32 | 1
                height += (members[cell] & 0xFFFFFFFF == 1) & (cell < start)
    return done


@kernel
def _assign(equations: Ids, steps: Ids, targets: Ints, solution: Ints) -> None:
    for step in range(len(steps) - 1, -1, -1):
        equation = steps[step, 0]
        value = targets[equation]
        for column in range(equations.shape[1]):
            value ^= solution[equations[equation, column]]
        solution[steps[step, 1]] = value
