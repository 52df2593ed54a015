"""Arithmetic on whole numbers that loses something, and whose result is then taken as real.

Neither GCC nor Clang warns of it, so the types are worked out here. An unknown type is let pass.
"""

import random
from collections.abc import Mapping, Sequence
from contextlib import suppress

from pycparser import c_ast as c
from pycparser.c_generator import CGenerator

from cdframe.compiler._activity import arguments, library_function, parameters, refusal
from cdframe.compiler._parse import Node, Parser
from cdframe.compiler._scan import Function, SourceFault, Token
from cdframe.compiler._slips import Slip, integer_names, whole_constant, whole_product
from cdframe.compiler._types import INTEGER_WORDS, Alias, base_of

_WHOLE, _REAL = Alias("int", 0), Alias("double", 0)
_UNKNOWN = Alias("", 0)
_ARITHMETIC = "+", "-", "*", "/"
_ROUNDING_DOWN = "floor", "trunc"  # in floor(n / 2) the whole quotient is meant
_TRIALS = 24  # of a quotient: one that has a remainder half the time escapes once in 10^7
_INT_RANGE = range(-(2**31), 2**31)


def whole_as_real(
    tokens: Sequence[Token], functions: Mapping[str, Function], aliases: Mapping[str, Alias]
) -> list[Slip]:
    parser, slips = Parser(functions, aliases), list[Slip]()
    outer = dict.fromkeys(integer_names(tokens, aliases), _WHOLE)
    parsed = {}
    for name in functions:
        with suppress(SourceFault, RecursionError):
            parsed[name] = parser.parse(name)[-1]
    for function in parsed.values():
        with suppress(RecursionError):
            _Typing(parsed, aliases, slips, function).visit(function.body, outer)
    return slips


class _Typing:
    """Goes through one function, and adds to `slips`."""

    def __init__(
        self,
        functions: Mapping[str, Node],
        aliases: Mapping[str, Alias],
        slips: list[Slip],
        function: Node,
    ) -> None:
        self._functions, self._aliases, self._slips = functions, dict(aliases), slips
        self._function = function
        self._types: dict[Node, Alias] = {}

    def _declared(self, kind: Node) -> Alias:
        if isinstance(kind, c.IdentifierType):
            base, depth = base_of(kind.names, self._aliases)
            return Alias("double" if base in ("float", "long double") else base, depth)
        if not isinstance(kind, (c.Decl, c.Typename, c.TypeDecl, c.PtrDecl, c.ArrayDecl)):
            return _UNKNOWN
        base, depth = self._declared(kind.type)
        return Alias(base, depth + isinstance(kind, (c.PtrDecl, c.ArrayDecl)))

    def visit(self, node: Node, scope: dict[str, Alias]) -> None:
        if isinstance(node, (c.Compound, c.For, c.Struct, c.Union, c.FuncDecl)):
            scope = dict(scope)
        if node is self._function.body:
            scope |= {p.name: self._declared(p) for p in parameters(self._function)}
        if isinstance(node, c.Decl):
            scope[node.name] = self._declared(node)
        for child in node:
            self.visit(child, scope)
        self._types[node] = self._type(node, scope)

    def _type(self, node: Node, scope: Mapping[str, Alias]) -> Alias:
        """Its children have theirs. Those that it converts to a real number are judged."""
        types = self._types
        match node:
            case c.Constant():
                return _WHOLE if INTEGER_WORDS & set(node.type.split()) else _REAL
            case c.ID():
                return scope.get(node.name, _UNKNOWN)
            case c.Cast():
                return self._declared(node.to_type)
            case c.ArrayRef(name=inner) | c.UnaryOp(op="*", expr=inner):
                return Alias(types[inner].base, types[inner].depth - 1)
            case c.UnaryOp(op="!" | "sizeof") | c.BinaryOp(op="&&" | "||"):
                return _WHOLE
            case c.UnaryOp() if node.op != "&":
                return types[node.expr]
            case c.BinaryOp(left=a, right=b) | c.TernaryOp(iftrue=a, iffalse=b):
                both = {types[a], types[b]}
                common = _REAL if _REAL in both else _WHOLE if both == {_WHOLE} else _UNKNOWN
                self._convert(common, a, b)
                return common if getattr(node, "op", "+") in _ARITHMETIC else _WHOLE
            case c.Assignment():
                return self._convert(types[node.lvalue], node.rvalue)
            case c.Decl() if node.init:
                self._convert(Alias(scope[node.name].base, 0), node.init)
            case c.Return() if node.expr:
                self._convert(self._declared(self._function.decl.type.type), node.expr)
            case c.FuncCall(name=c.ID(name=name)) if name in self._functions:
                called = self._functions[name]
                for parameter, given in zip(parameters(called), arguments(node), strict=False):
                    self._convert(self._declared(parameter), given)
                return self._declared(called.decl.type.type)
            case c.FuncCall(name=c.ID(name=name)) if known := library_function(name):
                kind, stem = known
                if kind == "rule" or stem in ("ceil", "round", *_ROUNDING_DOWN):
                    real = arguments(node)[: 1 if stem == "ldexp" else None]
                    return self._convert(_REAL, *([] if stem in _ROUNDING_DOWN else real))
        return _UNKNOWN

    def _convert(self, target: Alias, *nodes: Node) -> Alias:
        for node in nodes if target == _REAL else ():
            if isinstance(node, c.InitList):
                self._convert(target, *node.exprs)
            elif self._types[node] != _WHOLE:
                continue
            elif loss := _loss(node):
                self._slips.append((refusal(node, loss).place, loss))
            elif isinstance(node, c.TernaryOp):
                self._convert(target, node.iftrue, node.iffalse)
            elif isinstance(node, (c.BinaryOp, c.UnaryOp)) and node.op in _ARITHMETIC:
                self._convert(target, *node)
        return target


def _loss(node: Node) -> str | None:
    """What is wrong with this operation on whole numbers, if a real number is wanted of it."""
    if not isinstance(node, c.BinaryOp):
        return None
    if node.op == "^" and isinstance(node.right, c.Constant) and node.right.value != "1":
        return f"^ is no power in C: write pow({_text(node.left)}, {node.right.value})"
    if node.op == "*" and _is_of_ints(node) and _value(node, 0) not in _INT_RANGE:
        return f"{_text(node)} overflows a whole number: write {_value(node, 0)}.0"
    pairs = ((_value(node.left, k), _value(node.right, k)) for k in range(_TRIALS))
    if node.op == "/" and any(b and a % b for a, b in pairs):  # n * (n - 1) / 2 loses nothing
        return (
            f"{_text(node)} divides whole numbers, which in C drops the remainder: write (double) "
            f"before the dividend, or (int)({_text(node)}) if that is meant"
        )
    return None


def _is_of_ints(node: Node) -> bool:
    """Whether it is a product of constants of the type int. Clang is silent on its overflow."""
    if isinstance(node, c.Constant):
        return bool(node.value.isdigit()) and _value(node, 0) in _INT_RANGE
    return getattr(node, "op", "") in ("*", "-") and all(map(_is_of_ints, node))


def _value(node: Node, trial: int) -> int:
    """With a number in place of each variable, which is the same throughout a trial."""
    if isinstance(node, c.Constant) and (number := whole_constant(node.value)) is not None:
        return number
    if isinstance(node, c.BinaryOp) and node.op in (*_ARITHMETIC, "%"):
        a, b = _value(node.left, trial), _value(node.right, trial)
        if node.op in ("+", "-"):
            return a + b if node.op == "+" else a - b
        return whole_product(a, node.op, b) if b else 0
    if isinstance(node, c.UnaryOp) and node.op == "-":
        return -_value(node.expr, trial)
    if isinstance(node, c.TernaryOp):
        return _value(node.iftrue if trial % 2 else node.iffalse, trial)
    if isinstance(node, c.UnaryOp) and node.op == "sizeof":  # a ratio of sizes is a length
        return 0
    return random.Random(f"{trial} {_text(node)}").randrange(1, 100)


def _text(node: Node) -> str:
    return str(CGenerator(reduce_parentheses=True).visit(node))
