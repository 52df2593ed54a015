from collections.abc import Sequence

from cdframe.atoms._terms import Terms
from cdframe.base._types import Floats, Indices
from cdframe.matrix import Matrix
from cdframe.objective._curvature import Curvature
from cdframe.objective._loss import Loss, LossValue
from cdframe.objective._parts import Parts

class NegativeCurvature(ValueError): ...

def part(vector: Floats, index: Indices) -> Floats: ...

class Point:
    x: Floats
    loss_values: tuple[LossValue, ...]
    Qx: Floats | None
    xQx: float
    smooth: float
    penalty: float
    objective: float
    def __init__(
        self,
        x: Floats,
        loss_values: tuple[LossValue, ...],
        Qx: Floats | None,
        xQx: float,
        smooth: float,
        penalty: float,
    ) -> None: ...
    def with_values(
        self, smooth: float, penalty: float, loss_values: tuple[LossValue, ...] | None = None
    ) -> Point: ...
    @property
    def curvatures(self) -> list[Floats]: ...

class Composite:
    losses: tuple[Loss, ...]
    matrices: list[Matrix]
    Q: Matrix | None
    Q_diagonal: Floats
    q: Floats
    unanchored_q: Floats
    g: Terms
    g_vanishes: bool
    constant: float
    quadratic: bool
    has_q: bool
    pass_cost: float
    @staticmethod
    def of(parts: Parts) -> Composite: ...
    def replace(
        self,
        losses: tuple[Loss, ...] | None = None,
        q: Floats | None = None,
        constant: float | None = None,
    ) -> Composite: ...
    def with_g(self, g: Terms) -> Composite: ...
    def workable(self, pieces: Indices) -> bool: ...
    def linear_value(self, x: Floats) -> float: ...
    def diagonal_form(self, x: Floats) -> float: ...
    def at(
        self,
        x: Floats,
        loss_values: tuple[LossValue, ...] | None = None,
        penalty: float | None = None,
    ) -> Point: ...
    def curvatures(
        self, point: Point, floors: Sequence[Floats | None] | None = None
    ) -> list[Curvature]: ...
    def gradient(self, point: Point) -> Floats: ...
    def diagonal(self, weights: list[Floats]) -> Floats: ...
    def hessian(
        self, weights: list[Floats], entries: Indices, keep: bool = False, single: bool = False
    ) -> Floats: ...
