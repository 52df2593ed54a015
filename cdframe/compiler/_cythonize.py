"""Translate a Cython atom to C, with Python's arithmetic. It runs as a script in the build folder.

No directive gives that arithmetic to code without the GIL, so this changes private parts of
Cython's compiler. Hence the process of its own, and the upper bound on Cython in pyproject.toml.
Nothing here imports cdframe, which would cost more than the translation does.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any


def main() -> None:
    """Print the files of declarations that were read, one on each line."""
    job = json.loads(Path("job.json").read_bytes())
    sys.path += [entry for entry in job["path"] if entry not in sys.path]
    from Cython.Compiler import Main

    _infer_numbers()
    _raise_as_in_python()
    _keep_whole_numbers_in_c()
    if not job["c_division"]:
        _divide_as_in_python()
    sys.addaudithook(_print_declarations)
    options = {"full_module_name": job["module"], "include_path": job["includes"]}
    sys.exit(Main.compile(job["source"], **options).num_errors > 0)


def _print_declarations(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and str(arguments[0]).endswith((".pxd", ".pxi")):
        sys.stdout.buffer.write(os.fsencode(arguments[0]) + b"\n")


def _divide_as_in_python() -> None:
    """cdivision makes 1 / 0.0 infinite, as an atom needs, but gives /, // and % C's meanings."""
    from Cython.Compiler import ExprNodes

    def check(node: Any, _: object) -> None:
        node.ctruedivision = node.truedivision = node.operator == "/"
        if node.operator != "/" and node.cdivision is None:
            node.cdivision = False

    usual = ExprNodes.DivNode.generate_evaluation_code

    def generate(node: Any, code: object) -> None:
        if node.operator == "//" and node.type.is_float:  # floored anyway; the helper is for ints
            node.cdivision = True
        usual(node, code)

    ExprNodes.DivNode._check_truedivision = check
    ExprNodes.DivNode.generate_evaluation_code = generate


def _raise_as_in_python() -> None:
    """cpow keeps a power real, but makes 2 ** -k zero. It is dropped for whole numbers."""
    from Cython.Compiler import ExprNodes

    usual = ExprNodes.PowNode.compute_c_result_type

    def result_type(node: Any, base: Any, exponent: Any) -> Any:
        node.is_cpow = not exponent.is_int
        return usual(node, base, exponent)

    ExprNodes.PowNode.compute_c_result_type = result_type


def _keep_whole_numbers_in_c() -> None:
    """Cython makes Python objects, which need the GIL, of int(x) and of constants over 32 bits."""
    from Cython.Compiler import ExprNodes, Optimize, PyrexTypes

    whole = ExprNodes.IntNode
    usual_type, usual_code = whole.find_suitable_type_for_value, whole.get_constant_c_result_code

    def suitable_type(node: Any) -> Any:
        if not (found := usual_type(node)).is_pyobject:
            return found
        fits = abs(node.constant_result) < 2**63
        real = not fits and abs(node.constant_result) <= sys.float_info.max
        return PyrexTypes.c_long_type if fits else PyrexTypes.c_double_type if real else found

    def code(node: Any) -> Any:
        return f"{node.constant_result}.0" if node.type.is_float else usual_code(node)

    def truncate(transform: Any, node: Any, arguments: list[Any]) -> Any:
        if len(arguments) != 1 or not getattr(transform.current_env(), "nogil", False):
            return node
        return ExprNodes.TypecastNode(node.pos, operand=arguments[0], type=PyrexTypes.c_long_type)

    whole.find_suitable_type_for_value, whole.get_constant_c_result_code = suitable_type, code
    Optimize.EarlyReplaceBuiltinCalls._handle_simple_function_int = truncate


def _infer_numbers() -> None:
    """A variable without a declaration is a double where it would have been a Python object."""
    from Cython.Compiler import PyrexTypes, TypeInference

    usual = TypeInference.aggressive_spanning_type

    def spanning_type(types: Any, might_overflow: bool, scope: Any) -> Any:
        found = usual(types, might_overflow, scope)
        without_gil = getattr(scope, "nogil", False)
        return PyrexTypes.c_double_type if found.is_pyobject and without_gil else found

    TypeInference.aggressive_spanning_type = spanning_type


if __name__ == "__main__":
    main()
