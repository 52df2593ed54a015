from cdframe.base._types import Floats
from cdframe.objective._composite import Composite, Point
from cdframe.objective._loss import Loss, LossValue

class DampedSearch:
    damping: float
    length: float
    reach: float
    visible: bool
    def least_curvature(self, loss: Loss, at_z: LossValue) -> Floats | None: ...
    def search(
        self, problem: Composite, point: Point, target: Floats, floors: list[Floats | None]
    ) -> Point: ...
