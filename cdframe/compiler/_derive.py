"""Automatic differentiation of `value`: rewrite its C, and that of its helpers, to work on jets."""

from __future__ import annotations

import copy
import re
from collections.abc import Sequence
from typing import NamedTuple

from pycparser import CParser
from pycparser import c_ast as c
from pycparser.c_generator import CGenerator
from pycparser.c_parser import ParseError

from cdframe.compiler._activity import (
    ARITHMETIC,
    Activity,
    Node,
    arguments,
    library_function,
    parameters,
    refusal,
    walk,
)
from cdframe.compiler._calls import SourceFault
from cdframe.compiler._scan import Line, Place

_COMPARISONS = {
    "<": "less",
    "<=": "at_most",
    ">": "greater",
    ">=": "at_least",
    "==": "equal",
    "!=": "unequal",
}
_VECTORISED = {"exp", "log", "log1p", "sqrt", "fabs", "fmax", "fmin", "fdim", "copysign"}
_BALANCED = r"\((?:[^()]|\((?:[^()]|\((?:[^()]|\([^()]*\))*\))*\))*\)"
_GNU = re.compile(rf"__attribute__\s*{_BALANCED}|\b__(?:extension|restrict|inline)(?:__)?\b")
_LETTER = re.compile(r"\\[uU]([0-9a-fA-F]{4})([0-9a-fA-F]{4})?|[^\x00-\x7f]")


class Derived(NamedTuple):
    code: str  # defines cdframe_jet_value, with the arguments of `value`
    lifts: list[str]  # the function, if any, that each of its parameters must go through
    vectorises: bool  # and gives the value as the source does, to rounding


def derive(lines: Sequence[Line], start: Place) -> Derived:
    """Raise `SourceFault` with the construct that stands in the way."""
    try:
        activity = Activity(_parse(lines, start))
        functions = list(activity.reached.values())
        vectorises = all(_vectorises(activity, node) for f in functions for node in walk(f))
        rewritten = [_Rewriter(activity, function).function() for function in functions]
        heads = [f"{CGenerator().visit(function.decl)};\n" for function in rewritten]
        code = "".join([*heads, *map(CGenerator().visit, rewritten)])
    except RecursionError:
        raise SourceFault(start, "an expression that is nested so deep") from None
    own = parameters(activity.functions["value"])[1:]
    lifts = ["" if activity.depth(parameter) is None else "cdframe_constant" for parameter in own]
    return Derived(code.replace("cdframe_letter", "\\U"), lifts, vectorises)


def _parse(lines: Sequence[Line], start: Place) -> Node:
    text = "".join(f'# {at.line} "{at.stored}"\n{line}\n' for at, line in lines if line.strip())
    text = _LETTER.sub(_spelt, _GNU.sub(" ", text))
    names = set(re.findall(r"\b(?:u?int\w+_t|size_t|ptrdiff_t|double_t|float_t)\b", text))
    known = "".join(f"typedef {n[:-2] if n[0] in 'df' else 'int'} {n};" for n in names)
    try:
        return CParser().parse(f"{known}\n{text}")
    except ParseError as error:
        at = re.match(r"([\w.]+):(\d+)", str(error))
        place = Place(at[1], int(at[2])) if at else start
        raise SourceFault(place, "syntax that is not standard C") from None


def _spelt(letter: re.Match[str]) -> str:
    """pycparser reads only ASCII names."""
    code = int(letter[1] + (letter[2] or ""), 16) if letter[1] else ord(letter[0])
    return f"cdframe_letter{code:08x}"


def _vectorises(activity: Activity, node: Node) -> bool:
    if isinstance(node, c.FuncCall) and (name := activity.callee(node)) not in activity.reached:
        return name in _VECTORISED or name.startswith("__builtin_")
    if isinstance(node, c.IdentifierType):
        return "float" not in node.names and set(node.names) != {"long", "double"}
    return not isinstance(node, (c.For, c.While, c.DoWhile, c.Goto))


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
        if name in self._activity.functions:
            pairs = zip(parameters(self._activity.functions[name]), given, strict=True)
            passed = (self._jet(a) if self._depth(p) == 0 else self._passive(a) for p, a in pairs)
            return _call(f"jet_{name}", *passed)
        kind, stem = library_function(name) or ("", "")
        if kind == "rule":
            return _call(f"math_{stem}", *map(self._jet, given))
        read = "beside" if kind == "step" else "number"
        return c.FuncCall(node.name, c.ExprList([self._passive(a, read) for a in given]))
