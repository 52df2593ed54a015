"""Which variables of a C source depend on the argument of `value`: its activity analysis."""

from __future__ import annotations

import re
from functools import cache

from pycparser import c_ast as c

from cdframe.compiler._parse import Node, Parser, walk
from cdframe.compiler._scan import Place, SourceFault
from cdframe.compiler._toolchain import SUPPORT

ARITHMETIC = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide"}
# The functions of math.h that compare, as the operators that they stand for.
COMPARING = {
    "isless": "<",
    "islessequal": "<=",
    "isgreater": ">",
    "isgreaterequal": ">=",
    "islessgreater": "!=",
}
_STEPS = re.compile(r"floor|ceil|trunc|roundeven|nearbyint|l{0,2}(?:round|rint)|signbit")
_TESTS = re.compile(r"is(?:nan|inf|inf_sign|finite|normal|unordered)|fpclassify|f?printf")
# Those of C23 that differ from an older one only in name, or for NaN.
_ALIASES = {"logp1": "log1p", "fmaximum": "fmax", "fminimum": "fmin", "scalbn": "ldexp"}


@cache
def _rules() -> frozenset[str]:
    return frozenset(
        re.findall(r"cdframe_math_([a-z]\w*)", (SUPPORT / "cdframe_jet.h").read_text())
    )


def library_function(name: str) -> tuple[str, str] | None:
    """("rule", its name) if it has a derivative; "step", "test" or "comparison" if that is zero."""
    name = name.removeprefix("__builtin_").lstrip("_")
    for word in (name, name[:-1]) if name[-1:] in "fl" else (name,):
        if (stem := _ALIASES.get(word.removesuffix("_num"), word)) in _rules():
            return "rule", stem
        if stem in COMPARING:
            return "comparison", stem
        if _STEPS.fullmatch(stem) or _TESTS.fullmatch(stem):
            return "step" if _STEPS.fullmatch(stem) else "test", stem
    return None


def refusal(node: Node, what: str) -> SourceFault:
    at = next(part.coord for part in walk(node) if part.coord)
    return SourceFault(Place(at.file, at.line), what)


def parameters(function: Node) -> list[Node]:
    listed = function.decl.type.args
    return [p for p in (listed.params if listed else ()) if isinstance(p, c.Decl)]


def arguments(call: Node) -> list[Node]:
    return list(call.args.exprs) if call.args else []


def _is_null(cast: Node) -> bool:
    return isinstance(cast.expr, c.Constant)


class Activity:
    """It ignores order and context: a variable that is active anywhere is so everywhere.

    `reached` holds the functions that are called with an active argument.
    """

    def __init__(self, parser: Parser) -> None:
        self._parser = parser
        self._types: dict[str, Node] = {}
        self._declared: dict[Node, Node] = {}  # of each use of a local variable
        self._active: set[Node] = set()
        self._depths: dict[Node, int | None] = {}
        self.reached: dict[str, Node] = {}
        self._reach("value")
        self._activate(parameters(self.reached["value"])[0])
        known = None
        while known != (known := (len(self._active), len(self.reached))):
            self._depths.clear()
            for function in list(self.reached.values()):
                for node in walk(function.body):
                    self._follow(node)

    def base(self, kind: Node) -> tuple[Node, int]:
        """What a type holds or points to, and through how many pointers and arrays."""
        depth = 0
        while isinstance(kind, (c.PtrDecl, c.ArrayDecl, c.TypeDecl, c.Typename)) or (
            isinstance(kind, c.IdentifierType) and kind.names[0] in self._types
        ):
            depth += isinstance(kind, (c.PtrDecl, c.ArrayDecl))
            named = isinstance(kind, c.IdentifierType)
            kind = self._types[kind.names[0]] if named else kind.type
        return kind, depth

    def is_floating(self, kind: Node) -> bool:
        names = set(getattr(self.base(kind)[0], "names", ()))
        return bool(names & {"double", "float"}) and "_Complex" not in names

    def is_integer(self, kind: Node) -> bool:
        base = self.base(kind)[0]
        names = set(getattr(base, "names", ()))
        return isinstance(base, c.Enum) or bool(names and not names & {"void", "double", "float"})

    def depth(self, node: Node) -> int | None:
        """0 for an active number, k for k pointers to one, and None for anything passive."""
        if node not in self._depths:
            self._depths[node] = self._depth(node)
        return self._depths[node]

    def _deepest(self, *nodes: Node) -> int | None:
        return max((d for node in nodes if (d := self.depth(node)) is not None), default=None)

    def _depth(self, node: Node) -> int | None:
        match node:
            case c.ID() if node in self._declared:
                return self.depth(self._declared[node])
            case c.Decl() if node in self._active:
                return self.base(node.type)[1]
            case c.ArrayRef(name=inner) | c.UnaryOp(op="*", expr=inner):
                return depth - 1 if (depth := self.depth(inner)) else None
            case c.UnaryOp(op="&"):
                return None if (depth := self.depth(node.expr)) is None else depth + 1
            case c.UnaryOp(op="+" | "-" | "++" | "--" | "p++" | "p--"):
                return self.depth(node.expr)
            case c.BinaryOp() if node.op in ARITHMETIC:
                both = self.depth(node.left) and self.depth(node.right)
                return None if both else self._deepest(node.left, node.right)
            case c.TernaryOp():
                return self._deepest(node.iftrue, node.iffalse)
            case c.Assignment():
                return self.depth(node.lvalue)
            case c.ExprList():
                return self.depth(node.exprs[-1])
            case c.InitList():
                return self._deepest(*node.exprs)
            case c.Cast() if self.depth(node.expr) == 0 and self.is_floating(node.to_type):
                return 0
            case c.FuncCall() if self.takes_active(node):
                name = self.callee(node)
                if name in self._parser.functions:
                    return 0 if self.is_floating(self._reach(name).decl.type.type) else None
                return 0 if (library_function(name) or "?")[0] == "rule" else None
        return None

    def callee(self, call: Node) -> str:
        direct = isinstance(call.name, c.ID) and call.name not in self._declared
        return str(call.name.name) if direct else ""

    def takes_active(self, call: Node) -> bool:
        return self._deepest(*arguments(call)) is not None

    def _reach(self, name: str) -> Node:
        if name not in self.reached:
            *_, function = nodes = self._parser.parse(name)
            typedefs = (t for node in nodes for t in walk(node) if isinstance(t, c.Typedef))
            self._types |= {typedef.name: typedef.type for typedef in typedefs}
            self.reached[name] = function
            if self.base(function.decl.type.type)[1]:
                raise refusal(function, f"{name}, which returns a pointer")
            self._resolve(function.body, {p.name: p for p in parameters(function)})
        return self.reached[name]

    def _resolve(self, node: Node, scope: dict[str, Node]) -> None:
        if isinstance(node, (c.Compound, c.For)):
            scope = dict(scope)
        if isinstance(node, c.Decl) and not isinstance(node.type, c.FuncDecl):
            scope[node.name] = node
        elif isinstance(node, c.ID) and node.name in scope:
            self._declared[node] = scope[node.name]
        if not isinstance(node, (c.Struct, c.Union, c.FuncDecl)):
            for child in [node.name] if isinstance(node, c.StructRef) else node:
                self._resolve(child, scope)

    def _follow(self, node: Node) -> None:
        match node:
            case c.Decl() if node.init is not None:
                self._flow(node, node.init)
            case c.DeclList() if self._deepest(*node.decls) is not None:
                for declaration in node.decls:  # they share a type
                    self._activate(declaration)
            case c.Assignment():
                self._flow(node.lvalue, node.rvalue)
            case c.TernaryOp() if self.depth(node):
                self._flow(node.iftrue, node.iffalse)
            case c.Cast() if self.depth(node.expr):
                raise refusal(node, "a cast of a pointer")
            case c.CompoundLiteral(init=inner) | c.NamedInitializer(expr=inner):
                if self.depth(inner) is not None:
                    raise refusal(node, "this kind of initialiser")
            case c.FuncCall() if self.takes_active(node):
                name = self.callee(node)
                if name in self._parser.functions:
                    own = parameters(self._reach(name))
                    if len(own) != len(arguments(node)):
                        raise refusal(node, f"{name}, whose arguments vary in number")
                    for parameter, given in zip(own, arguments(node), strict=True):
                        self._flow(parameter, given)
                elif library_function(name) is None:
                    called = self._parser.restored(name).partition(" ")[0]
                    raise refusal(node, f"the call of {called or 'a pointer to a function'}")

    def _flow(self, target: Node, source: Node) -> None:
        if self.depth(source) is not None:
            self._activate(target)
        elif self.depth(target) and not isinstance(source, (c.InitList, c.Constant, c.Cast)):
            self._activate(source)  # it may be written through the pointer
        elif self.depth(target) and isinstance(source, c.Cast) and not _is_null(source):
            raise refusal(source, "a cast of a pointer")

    def _activate(self, node: Node) -> None:
        match node:
            case c.ArrayRef(name=inner) | c.UnaryOp(expr=inner) | c.BinaryOp(left=inner):
                self._activate(inner)
            case c.ID() if node in self._declared:
                self._activate(self._declared[node])
            case c.Decl() if self.is_integer(node.type):
                pass
            case c.Decl() if self.is_floating(node.type) and node.storage != ["static"]:
                if node in parameters(self.reached["value"])[1:] and self.base(node.type)[1]:
                    raise refusal(node, "a pointer that is to parameters and to variables in turn")
                self._active.add(node)
            case c.StructRef() | c.Decl() if not getattr(node, "storage", None):
                raise refusal(node, "a struct, a union or a complex number")
            case _:
                raise refusal(node, "memory other than local variables")
