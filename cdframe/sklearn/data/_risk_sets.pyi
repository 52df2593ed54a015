from cdframe.base._types import Floats, Indices

def running_logsumexp(values: Floats, strata: Floats) -> Floats: ...
def weigh_pairs(
    risks: Floats,
    times: Floats,
    events: Floats,
    weights: Floats,
    strata: Indices,
    by_risk: Indices,
    by_time: Indices,
) -> tuple[float, float]: ...
