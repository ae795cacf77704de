import ast
from pathlib import Path

import pytest

import quimb_svd

ORDER = [
    "tensors",
    "krylov",
    "networks",
    "subspaces",
    "prepare",
    "sweep",
    "problems",
    "search",
    "run",
]


def test_no_file_lies_loose_at_the_top():
    assert [x.name for x in Path(quimb_svd.__file__).parent.glob("*.py")] == ["__init__.py"]


@pytest.mark.parametrize("folder", ORDER)
def test_a_folder_of_the_core_uses_only_those_before_it(folder):
    files = [*(Path(quimb_svd.__file__).parent / "_core" / folder).glob("*.py")]
    nodes = [node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8")))]
    imports = [node for node in nodes if getattr(node, "level", 0) > 1]
    used = {(node.module or node.names[0].name).split(".")[0] for node in imports}
    assert files
    assert used <= set(ORDER[: ORDER.index(folder)])
