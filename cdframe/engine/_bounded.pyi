from cdframe._types import Floats

def bounded_step(
    factor: Floats, gradient: Floats, lower: Floats, upper: Floats, max_pins: int
) -> tuple[Floats, int]: ...
