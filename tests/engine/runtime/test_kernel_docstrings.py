"""Compiled code takes bare arrays, so only its docstring can say what they hold."""

import ast

from tests.support import ROOT

DECORATORS = {"kernel", "quick_kernel", "inline", "allocating", "generic"}


def compiled_functions():
    for folder in ("engine", "service"):
        for path in sorted((ROOT / folder).rglob("*.py")):
            for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
                if isinstance(node, ast.FunctionDef):
                    names = {ast.unparse(each).split(".")[-1] for each in node.decorator_list}
                    if names & DECORATORS:
                        yield f"{path.relative_to(ROOT)}:{node.lineno} {node.name}", node


def test_every_kernel_and_compiled_helper_has_a_docstring():
    functions = dict(compiled_functions())
    assert functions, "The decorators have been renamed. Update DECORATORS."
    assert [where for where, node in functions.items() if not ast.get_docstring(node)] == []
