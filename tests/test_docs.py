"""The manual's examples and the notebooks run, and the manual's links lead somewhere."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

import bayesqq as qq

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def examples(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def name(path):
    return path.name


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")], ids=name)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(examples(page, "python")), page.name, "exec"), {})
    plt.close("all")


@pytest.mark.slow
def test_the_command_line_example_runs(tmp_path):
    (script,) = examples(ROOT / "docs" / "command-line.md", "sh")
    environment = os.environ | {"PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}
    output = subprocess.check_output(["sh", "-ec", script], cwd=tmp_path, env=environment, text=True)
    assert float(re.search(r"^7(?:\.0)?,Ni,([^,]+),", output, re.MULTILINE)[1]) == pytest.approx(0.657, abs=0.05)
    assert (tmp_path / "fit.html").exists()


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_reference_has_every_public_name():
    public = [*qq.__all__, *inspect.signature(qq.Model).parameters, *dir(qq.Model), *dir(qq.Fit)]
    listed = re.findall(r"`(?:qq\.)?(\w+)", (ROOT / "docs" / "reference.md").read_text(encoding="utf-8"))
    assert {name for name in public if not name.startswith("_")} <= set(listed)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_a_notebook_is_stored_with_its_outputs_and_runs(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not any(re.search(r"\._[a-z]", cell.source) for cell in code)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
