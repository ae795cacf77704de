"""The manual's snippets, the notebooks and the example scripts all run."""

import re
import runpy
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parent.parent
SNIPPETS = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.DOTALL))
}
every_notebook = pytest.mark.parametrize(
    "path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem
)


@pytest.mark.parametrize("page", SNIPPETS)
def test_the_snippets_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(SNIPPETS[page]), page, "exec"), {})


@every_notebook
def test_a_notebook_was_saved_after_one_run_of_every_cell(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == [*range(1, len(cells) + 1)]
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any(x.output_type == "error" or x.get("name") == "stderr" for x in outputs)


@every_notebook
def test_a_notebook_passes_its_own_checks(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = NotebookClient(nbformat.read(path, 4), timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("ConvergenceWarning" in output.get("text", "") for output in outputs)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("hilbert.py", "3.05281574464"),
        ("benchmarks/experiments.py --only hilbert", "MALS-EIG"),
        ("benchmarks/benchmark_search.py --only needle spin-glass --draws 1 --ours-only", "1/1"),
        ("benchmarks/benchmark_jobs.py --only gradient --draws 1 --limit 0", "gradient"),
        ("benchmarks/benchmark_speed.py --only product", "of matmul"),
    ],
)
def test_a_script_runs(command, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", command.split())
    runpy.run_path(str(ROOT / "examples" / sys.argv[0]), run_name="__main__")
    assert expected in capsys.readouterr().out
