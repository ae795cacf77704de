"""The shape of the code: which folder may use which, and who may ask what is being solved."""

import ast
import graphlib
import re
from pathlib import Path

import pytest

import quimb_svd

PACKAGE = Path(quimb_svd.__file__).parent
ORDER = [
    *("tensors", "krylov", "networks", "subspaces", "prepare"),
    *("sweep", "problems", "search", "run"),
]


def parse(folder):
    files = [*(PACKAGE / folder).rglob("*.py")]
    assert files
    return {file: ast.parse(file.read_text("utf-8")) for file in files}


def list_imports(file, tree):
    """Yield the file of each module that this one takes something from, with the name taken."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = file.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for name in (alias.name for alias in node.names):
                options = base / f"{name}.py", base / name / "__init__.py", base / "__init__.py"
                yield next((x for x in options if x.exists()), base.with_suffix(".py")), name


def test_no_file_lies_loose_at_the_top():
    assert [x.name for x in PACKAGE.glob("*.py")] == ["__init__.py"]
    assert {x.parent.name for x in PACKAGE.glob("_core/*/__init__.py")} == {*ORDER}


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_of_the_core_uses_only_those_before_it(folder):
    used = {x for item in parse(f"_core/{folder}").items() for x, _ in list_imports(*item)}
    folders = {x.relative_to(PACKAGE / "_core").parts[0] for x in used}
    assert folders <= {*ORDER[: ORDER.index(folder) + 1]}


def test_there_is_no_import_circle():
    graph = {file: {x for x, _ in list_imports(file, tree)} for file, tree in parse("").items()}
    assert len([*graphlib.TopologicalSorter(graph).static_order()]) == len(graph)


def find_questions(file, tree):
    """Yield each thing in a file by which it could tell one problem from another."""
    for source, name in list_imports(file, tree):
        if "problems" in source.parts and name != "Variational":
            yield name
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and node.value in ("LM", "SM", "SA", "LA"):
            yield node.value
        elif isinstance(node, ast.Attribute) and node.attr in ("which", "sigma", "is_eigen"):
            yield node.attr
        elif isinstance(node, ast.Call):
            pattern = (
                r"(isinstance|type|hasattr|getattr)\([\w.]*(problem|cheapest)\b(?!\.|, Variational)"
            )
            yield from re.findall(pattern, ast.unparse(node))


@pytest.mark.parametrize("folder", [x for x in ORDER if x != "problems"])
def test_only_the_problems_ask_which_problem_is_solved(folder):
    """ARPACK's own names for the ends of a spectrum are spelled where it is called."""
    for file, tree in parse(f"_core/{folder}").items():
        assert file.name == "arpack.py" or not [*find_questions(file, tree)], file


@pytest.mark.parametrize("folder", ["sweep", "run"])
def test_sweeps_and_runs_use_an_objective_only_to_compare_values(folder):
    for file in parse(f"_core/{folder}"):
        found = re.findall(r"(?:objective|ranking)(\.\w+| [=!]=)", file.read_text("utf-8"))
        assert {*found} <= {".score", ".rank"}, file


@pytest.mark.parametrize(
    "line",
    [
        "from ..problems import Hermitian",
        "x = request.which",
        "x = kind == 'SM'",
        "x = isinstance(request.problem, Largest)",
        "x = type(problem).__name__",
    ],
)
def test_such_a_question_would_be_noticed(line):
    assert [*find_questions(PACKAGE / "_core/run/new.py", ast.parse(line))]
