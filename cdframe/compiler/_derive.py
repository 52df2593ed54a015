"""Automatic differentiation of `value`: rewrite its C, and that of its helpers, to work on jets."""

from __future__ import annotations

import copy
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pycparser import c_ast as c
from pycparser.c_generator import CGenerator

from cdframe.compiler._activity import (
    ARITHMETIC,
    COMPARING,
    Activity,
    arguments,
    library_function,
    parameters,
    refusal,
)
from cdframe.compiler._loops import iterates
from cdframe.compiler._parse import Node, Parser, walk
from cdframe.compiler._scan import Function, SourceFault
from cdframe.compiler._types import Alias

_COMPARISONS = {
    "<": "less",
    "<=": "at_most",
    ">": "greater",
    ">=": "at_least",
    "==": "equal",
    "!=": "unequal",
}
_VECTORISED = {"exp", "log", "log1p", "sqrt", "fabs", "fmax", "fmin", "fdim", "copysign"}


class Derived(NamedTuple):
    code: str  # defines cdframe_jet_value, with the arguments of `value`
    lifts: list[str]  # the function, if any, that each of its parameters must go through
    vectorises: bool  # and gives the value as the source does, to rounding
    iterates: bool  # it has a loop whose length may depend on x


def derive(
    functions: Mapping[str, Function], aliases: Mapping[str, Alias], macros: Sequence[str]
) -> Derived:
    """Raise `SourceFault` with the construct that stands in the way."""
    parser, start = Parser(functions, aliases), functions["value"].place
    try:
        activity = Activity(parser)
        reached = list(activity.reached.values())
        rewritten = [_Rewriter(activity, function).function() for function in reached]
        heads = [f"{CGenerator().visit(function.decl)};\n" for function in rewritten]
        code = "".join([*heads, *map(CGenerator().visit, rewritten)])
    except RecursionError:
        raise SourceFault(start, "an expression that is nested so deep") from None
    except (AttributeError, LookupError):  # the compiler has not yet seen that it is valid C
        raise SourceFault(start, "this function") from None
    nodes = [node for function in reached for node in walk(function)]
    unusual = [node for node in nodes if _has_other_precision(activity, node)]
    if (loops := iterates(activity)) and unusual:
        raise refusal(unusual[0], "a loop beside a variable that is not a double")
    own = parameters(activity.reached["value"])[1:]
    lifts = ["" if activity.depth(parameter) is None else "cdframe_constant" for parameter in own]
    vectorises = not (loops or unusual) and all(_vectorises(activity, node) for node in nodes)
    expanded = "".join(f"#undef {macro}\n" for macro in macros)  # the code has been through them
    return Derived(expanded + parser.restored(code), lifts, vectorises, loops)


def _has_other_precision(activity: Activity, node: Node) -> bool:
    """Whether it holds a function of x as a float or a long double. A jet is made of doubles."""
    if not isinstance(node, (c.Decl, c.Cast)) or activity.depth(node) is None:
        return False
    kind = node.type if isinstance(node, c.Decl) else node.to_type
    return getattr(activity.base(kind)[0], "names", None) != ["double"]


def _vectorises(activity: Activity, node: Node) -> bool:
    if isinstance(node, c.FuncCall) and (name := activity.callee(node)) not in activity.reached:
        return name in _VECTORISED or name.startswith("__builtin_")
    if isinstance(node, c.IdentifierType):
        return "float" not in node.names and set(node.names) != {"long", "double"}
    return not isinstance(node, c.For)


def _call(name: str, *given: Node) -> Node:
    return c.FuncCall(c.ID(f"cdframe_{name}"), c.ExprList(list(given)))


_ZERO, _ONE = (_call("constant", c.Constant("int", digit)) for digit in "01")


class _Rewriter:
    """Builds a new tree, and leaves the analysed one as it is."""

    def __init__(self, activity: Activity, function: Node) -> None:
        self._activity, self._function, self._depth = activity, function, activity.depth
        self._returns_jet = activity.is_floating(function.decl.type.type)

    def function(self) -> Node:
        old = self._function.decl
        name = f"cdframe_jet_{old.name}"
        returns = self._jet_type(old.type.type) if self._returns_jet else copy.copy(old.type.type)
        returns.declname = name
        kind = c.FuncDecl(self._node(old.type.args), returns)
        head = c.Decl(name, [], [], ["static"], ["inline"], kind, None, None)
        return c.FuncDef(head, None, self._node(self._function.body))

    def _jet_type(self, kind: Node) -> Node:
        new = copy.copy(kind)
        if isinstance(kind, c.TypeDecl):
            if self._activity.base(kind)[1]:
                raise refusal(kind, "a typedef of a pointer or an array")
            new.type = c.IdentifierType(["cdframe_jet"])
        else:
            new.type = self._jet_type(kind.type)
        return new

    def _jet(self, node: Node, lift: str = "constant") -> Node:
        if isinstance(node, c.InitList):
            return c.InitList([self._jet(item) for item in node.exprs])
        if isinstance(node, c.NamedInitializer):
            raise refusal(node, "this kind of initialiser")
        return self._node(node) if self._depth(node) == 0 else _call(lift, self._node(node))

    def _passive(self, node: Node, read: str = "beside") -> Node:
        if isinstance(node, c.InitList):
            return c.InitList([self._passive(item) for item in node.exprs])
        return _call(read, self._node(node)) if self._depth(node) == 0 else self._node(node)

    def _truth(self, node: Node) -> Node:
        new = self._node(node)
        return _call("unequal", new, _ZERO) if node and self._depth(node) == 0 else new

    def _into(self, target: Node, source: Node) -> Node:
        depth = self._depth(target)
        if depth == 0 or (depth and isinstance(source, c.InitList)):
            return self._jet(source, "outcome")
        return self._passive(source)

    def _node(self, node: Node) -> Node:
        if node is None:
            return None
        active = self._depth(node) == 0
        match node:
            case c.Decl():
                new = copy.copy(node)
                new.type = node.type if self._depth(node) is None else self._jet_type(node.type)
                new.init = node.init and self._into(node, node.init)
                return new
            case c.Return() if node.expr:
                jet = self._returns_jet
                return c.Return(
                    self._jet(node.expr, "outcome") if jet else self._passive(node.expr)
                )
            case c.BinaryOp(op="&&" | "||"):
                return c.BinaryOp(node.op, self._truth(node.left), self._truth(node.right))
            case c.BinaryOp() if 0 in (self._depth(node.left), self._depth(node.right)):
                name = (ARITHMETIC | _COMPARISONS)[node.op]
                return _call(name, self._jet(node.left), self._jet(node.right))
            case c.Assignment(op="="):
                return c.Assignment(
                    "=", self._node(node.lvalue), self._into(node.lvalue, node.rvalue)
                )
            case c.Assignment() if active:
                address = c.UnaryOp("&", self._node(node.lvalue))
                return _call(f"{ARITHMETIC[node.op[0]]}_in_place", address, self._jet(node.rvalue))
            case c.Assignment():
                return c.Assignment(node.op, self._node(node.lvalue), self._passive(node.rvalue))
            case c.UnaryOp():
                return self._unary(node)
            case c.TernaryOp() if active:
                arms = (self._jet(arm, "outcome") for arm in (node.iftrue, node.iffalse))
                return c.TernaryOp(self._truth(node.cond), *arms)
            case c.Cast():
                return (
                    self._node(node.expr)
                    if active
                    else c.Cast(node.to_type, self._passive(node.expr))
                )
            case c.FuncCall() if self._activity.takes_active(node):
                return self._function_call(node)
        new = copy.copy(node)
        for field in set(node.__slots__) - {"coord", "__weakref__", *node.attr_names}:
            child, rewrite = getattr(node, field), self._truth if field == "cond" else self._node
            setattr(
                new, field, [*map(rewrite, child)] if isinstance(child, list) else rewrite(child)
            )
        return new

    def _unary(self, node: Node) -> Node:
        inner, depth = self._node(node.expr), self._depth(node.expr)
        if node.op == "sizeof" and depth is not None:  # a jet is three doubles
            return c.BinaryOp("/", c.UnaryOp("sizeof", inner), c.Constant("int", "3"))
        if depth != 0 or node.op == "&":
            return c.UnaryOp(node.op, inner)
        if node.op == "!":
            return _call("equal", inner, _ZERO)
        if node.op in ("+", "-"):
            return inner if node.op == "+" else _call("negative", inner)
        step, back = ("add", "subtract") if "+" in node.op else ("subtract", "add")
        moved = _call(f"{step}_in_place", c.UnaryOp("&", inner), _ONE)
        return _call(back, moved, _ONE) if node.op[0] == "p" else moved

    def _function_call(self, node: Node) -> Node:
        name, given = self._activity.callee(node), arguments(node)
        if name in self._activity.reached:
            pairs = zip(parameters(self._activity.reached[name]), given, strict=True)
            passed = (self._jet(a) if self._depth(p) == 0 else self._passive(a) for p, a in pairs)
            return _call(f"jet_{name}", *passed)
        kind, stem = library_function(name) or ("", "")
        if kind == "rule":
            return _call(f"math_{stem}", *map(self._jet, given))
        if kind == "comparison":
            return _call(_COMPARISONS[COMPARING[stem]], *map(self._jet, given))
        read = "beside" if kind == "step" else "number"
        return c.FuncCall(node.name, c.ExprList([self._passive(a, read) for a in given]))
