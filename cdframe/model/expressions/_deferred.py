"""Sums that are added up only when needed, so that building a long one takes linear time."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable
from typing import Generic, TypeVar

_T = TypeVar("_T")


class Deferred(Generic[_T]):
    """A value, or a linear combination of other deferred values."""

    __slots__ = ("state",)

    def __init__(self, state: _T | list[tuple[float, Deferred[_T]]]) -> None:
        self.state = state

    def resolve(self, combine: Callable[[list[tuple[float, _T]]], _T]) -> _T:
        """The value, which `combine` makes from the weighted leaves, once."""
        state = self.state
        if isinstance(state, list):
            state = self.state = combine(self.leaves())
        return state

    def leaves(self) -> list[tuple[float, _T]]:
        """Each leaf once, from left to right, however often the sum uses it."""
        users: dict[Deferred[_T], int] = defaultdict(int)
        states, stack = {}, [self]
        while stack:
            node = stack.pop()
            if node not in states:
                state = states[node] = node.state  # read once: another thread may resolve it
                if isinstance(state, list):
                    for _, child in reversed(state):
                        users[child] += 1
                        stack.append(child)
        factors, stack = {self: 1.0}, [self]
        while stack:
            node = stack.pop()
            if isinstance(state := states[node], list):
                for factor, child in state:
                    factors[child] = factors.get(child, 0.0) + factor * factors[node]
                    users[child] -= 1
                    if not users[child]:
                        stack.append(child)
        return [(factors[n], state) for n, state in states.items() if not isinstance(state, list)]
