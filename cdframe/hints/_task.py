"""A problem with what planning and solving both derive from it."""

from __future__ import annotations

from cdframe.hints._surrogate import surrogate
from cdframe.objective._composite import Composite
from cdframe.objective._parts import Parts
from cdframe.runtime._forks import cached_property


class Task:
    """`parts` is what is judged. Methods may iterate on the `surrogate`, which `hints` describe."""

    def __init__(self, parts: Parts, hinted: bool = False) -> None:
        self.parts = parts
        self.surrogate, self.hints = surrogate(parts) if hinted else (parts, [])

    @cached_property
    def composite(self) -> Composite:
        """The problem without its h."""
        return Composite.of(self.parts)

    @cached_property
    def surrogate_composite(self) -> Composite:
        if self.surrogate.f is not self.parts.f:
            return Composite.of(self.surrogate)
        return self.composite.with_g(self.surrogate.g) if self.hints else self.composite
