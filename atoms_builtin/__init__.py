"""cdframe's built-in atoms: an ordinary plugin, with one C file per atom."""

import cdframe as _cd

_NAMES = """
    square abs linear zero max0x log1pexp exp norm2 norm_inf logsumexp box_zero_one eq_const
    ineq_const box second_order_cone simplex l1_ball l2_ball huber pinball squared_hinge
    epsilon_insensitive elastic_net nonneg_abs entropy neg_log sparse_group sorted_l1 tv1d cox
    group_elastic_net max power squared_epsilon_insensitive tweedie exponential_cone power_cone
    inverse_power
"""


@_cd.hookimpl
def cdframe_atoms() -> list[_cd.Atom]:
    return _cd.load_atoms("atoms_builtin._atoms", _NAMES.split())
