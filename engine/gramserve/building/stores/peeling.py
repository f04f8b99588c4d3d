"""Solving sparse equations over XOR, where each says what some cells must XOR to.

If some cell is in just one equation, that equation can be set aside and satisfied last, through
that cell. Repeating this nearly always empties a random system that has enough cells.
"""

import numpy as np

from gramserve.arrays import Array, Ids, Ints, frozen
from gramserve.runtime.jit import kernel
from gramserve.succinct.intrinsics import as_int

_EQUATION, _OWN_CELL = range(2)
"""The columns of `steps`."""
_INDEX_SHIFT, _DEGREE_MASK = 32, 0xFFFFFFFF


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
    """Set `steps` to pairs of an equation and its own cell. Return how many were found.

    A row of `equations` lists the cells of one equation. Each row is read twice.
    """
    # For each cell, its equations: their number in the low half, and the sum of their indices.
    members = np.zeros(cells, np.int64)
    for equation in range(len(equations)):
        for column in range(equations.shape[1]):
            members[equations[equation, column]] += equation << _INDEX_SHIFT | 1
    waiting = np.empty(cells + 1, np.uint32)  # a stack of cells that may be in just one equation
    done = 0
    for start in range(cells):
        waiting[0], height = start, 1
        while height:
            height -= 1
            own = waiting[height]
            if members[own] & _DEGREE_MASK != 1:
                continue
            equation = members[own] >> _INDEX_SHIFT
            steps[done, _EQUATION] = equation
            steps[done, _OWN_CELL] = own
            done += 1
            for column in range(equations.shape[1]):
                cell = as_int(equations[equation, column])
                waiting[height] = cell
                members[cell] -= equation << _INDEX_SHIFT | 1
                # The outer loop has yet to reach the later cells, so they need not wait here.
                if (members[cell] & _DEGREE_MASK == 1) & (cell < start):
                    height += 1
    return done


@kernel
def _assign(equations: Ids, steps: Ids, targets: Ints, solution: Ints) -> None:
    """Set each step's own cell of `solution`, so that its equation XORs to its target.

    It is one pass over `steps`, from the last that was peeled.
    """
    for step in range(len(steps) - 1, -1, -1):
        equation = steps[step, _EQUATION]
        value = targets[equation]
        for column in range(equations.shape[1]):
            value ^= solution[equations[equation, column]]
        solution[steps[step, _OWN_CELL]] = value
