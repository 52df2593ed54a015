"""Whether a source iterates: whether the length of one of its loops may depend on x."""

from graphlib import CycleError, TopologicalSorter

from pycparser import c_ast as c

from cdframe.compiler._activity import Activity
from cdframe.compiler._parse import Node, walk

_CHANGING = "++", "--", "p++", "p--", "&"


def iterates(activity: Activity) -> bool:
    """Every loop may, but for one that plainly counts. So may a goto, and a recursion."""
    callees = {}
    for name, function in activity.reached.items():
        nodes = list(walk(function.body))
        if any(isinstance(node, (c.While, c.DoWhile, c.Goto)) for node in nodes):
            return True
        if any(isinstance(node, c.For) and not _counts(activity, node) for node in nodes):
            return True
        callees[name] = {activity.callee(node) for node in nodes if isinstance(node, c.FuncCall)}
    try:
        TopologicalSorter(callees).prepare()
    except CycleError:
        return True
    return False


def _counts(activity: Activity, loop: Node) -> bool:
    """Whether a `for` is steered only by its head, in which nothing depends on x."""
    head = [node for part in (loop.init, loop.cond, loop.next) if part for node in walk(part)]
    if loop.cond is None or any(activity.depth(node) is not None for node in head):
        return False
    body = list(walk(loop.stmt))
    changed = [node.lvalue for node in body if isinstance(node, c.Assignment)]
    changed += [node.expr for node in body if isinstance(node, c.UnaryOp) and node.op in _CHANGING]
    steering = {node.name for node in head if isinstance(node, c.ID)}
    if any(isinstance(node, c.ID) and node.name in steering for node in changed):
        return False
    return not any(isinstance(node, (c.Break, c.Return)) for node in body)
