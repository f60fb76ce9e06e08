"""Imports point one way, and a kernel changes only the arguments that it marks."""

import ast
import subprocess
import sys
from pathlib import Path

from helpers import ROOT


def test_imports_follow_the_contracts_in_pyproject():
    program = Path(sys.executable).with_name("lint-imports")
    result = subprocess.run([program, "--no-cache"], cwd=ROOT, capture_output=True, timeout=120)
    assert result.returncode == 0, result.stdout.decode()


def kernels_in(text):
    functions = [node for node in ast.parse(text).body if isinstance(node, ast.FunctionDef)]
    return [f for f in functions if any("kernel" in ast.unparse(d) for d in f.decorator_list)]


def is_marked(argument):
    return ast.unparse(argument.annotation).startswith(("Written[", "Scratch["))


def changed_arguments(function, outputs):
    """Follows local names back to the arguments that they are parts of."""
    owners = {argument.arg: {argument.arg} for argument in function.args.args}

    def roots(node):
        if isinstance(node, (ast.Attribute, ast.Subscript)):
            return roots(node.value)
        if isinstance(node, ast.IfExp):
            return roots(node.body) | roots(node.orelse)
        return owners.get(node.id, set()) if isinstance(node, ast.Name) else set()

    def bind(target, value):
        if isinstance(target, ast.Name):
            owners[target.id] = roots(target) | roots(value)
        elif isinstance(target, ast.Tuple) and isinstance(value, ast.Tuple):
            for pair in zip(target.elts, value.elts, strict=True):
                bind(*pair)

    changed = set()
    for node in sorted(ast.walk(function), key=lambda node: getattr(node, "lineno", 0)):
        if isinstance(node, ast.Assign):
            bind(node.targets[0], node.value)
        elif isinstance(node, ast.For):
            bind(node.target, node.iter)
        elif isinstance(node, (ast.Attribute, ast.Subscript)) and isinstance(node.ctx, ast.Store):
            changed |= roots(node)
        elif isinstance(node, ast.Call):
            for position in outputs.get(ast.unparse(node.func), []):
                changed |= roots(node.args[position])
    return changed


def test_kernels_change_exactly_the_arguments_that_they_mark():
    sources = (ROOT / "python" / "rmaccess").rglob("*.py")
    kernels = [kernel for path in sources for kernel in kernels_in(path.read_text())]
    outputs = {k.name: [n for n, a in enumerate(k.args.args) if is_marked(a)] for k in kernels}
    assert len(outputs) == len(kernels) > 80  # and so a stage's name is unambiguous
    intrinsics = dict.fromkeys(
        [
            "store",
            "store_complex",
            "set_multiple",
            "set_sum",
            "set_zero",
            "copy_bytes",
            "store_pairs",
        ],
        [0],
    )
    for kernel in kernels:
        marked = {argument.arg for argument in kernel.args.args if is_marked(argument)}
        assert changed_arguments(kernel, outputs | intrinsics) == marked, kernel.name


def test_importing_the_library_does_not_wait_for_numba():
    code = "import sys, rmaccess.cli.listen, rmaccess.cli.tx; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], timeout=60).returncode == 0
