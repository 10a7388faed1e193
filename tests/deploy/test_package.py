"""What pyproject.toml declares, against what the code uses."""

import ast
import sys
from importlib.metadata import packages_distributions

from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from support.project import PYPROJECT, source_files


def for_users():
    """Return the requirements of the package, and of each extra that is not for developers."""
    extras = PYPROJECT["project"]["optional-dependencies"]
    optional = [line for name in set(extras) - {"dev", "benchmark"} for line in extras[name]]
    return [Requirement(line) for line in PYPROJECT["project"]["dependencies"] + optional]


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


def test_every_imported_package_is_declared():
    declared = {canonicalize_name(requirement.name) for requirement in for_users()}
    modules = {name for path in source_files() for name in imported_by(path)}
    providers = packages_distributions()
    undeclared = {
        module
        for module in modules - sys.stdlib_module_names
        if declared.isdisjoint(map(canonicalize_name, providers.get(module, [module])))
    }
    assert "numpy" in modules
    assert not undeclared


def test_every_dependency_has_a_lower_bound():
    unbounded = [
        requirement.name
        for requirement in for_users()
        if not any(clause.operator in (">=", "~=") for clause in requirement.specifier)
    ]
    assert not unbounded
