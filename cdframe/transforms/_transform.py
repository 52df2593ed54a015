"""What every transform offers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Self

from cdframe.base._types import Floats
from cdframe.hints._task import Task
from cdframe.objective._parts import Parts

Start = tuple[Floats | None, Floats | None]  # x and y, where they are known


class Transform(ABC):
    """A problem rewritten as `parts`.

    An `exact` one has the same x and objective, by the same atoms, so its status holds as it is.
    Any other only proposes points, which are judged on the problem that it came from. It is given
    up if it promises to take more than its `budget` of work.
    """

    name: ClassVar[str]
    reason: ClassVar[str]
    parts: Parts
    exact = False
    budget = math.inf

    @classmethod
    @abstractmethod
    def of(cls, task: Task) -> Self | None:
        """None if the problem lacks the structure."""

    def pays(self) -> bool:
        """Whether the rewritten problem promises to be the quicker."""
        return True

    def start(self, x: Floats | None, y: Floats | None) -> Start:
        """A start for the rewritten problem, from one for the given."""
        return x, None

    @abstractmethod
    def restore(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The given problem's point and multipliers, from those of the rewritten one."""

    def at_weight(self, factor: float) -> Self | None:
        """The same exact transform for a multiple of g, if that only multiplies the rewritten g.
        A path then follows the rewritten problem."""
        return None
