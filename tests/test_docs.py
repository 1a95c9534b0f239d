"""The manual's examples and the notebooks run, its links lead somewhere, and the docstrings are complete."""

import doctest
import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import bayesqq as qq

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
SUZUKI = "suzuki_case1_as_published.csv"

# An example has only to run, so it may have fewer starts, shorter chains and fewer folds than a user gets.
LESS_EFFORT = {
    "bayesqq._inference.mixing.LEAST_ESS": 10,
    "bayesqq._inference.mixing.MOST_RHAT": 1.5,
    "bayesqq._inference.modes._LIKELIHOOD_EFFORT": (0, 3, 3),
    "bayesqq._inference.modes._MODE_EFFORT": (0, 2, 2),
    "bayesqq._inference.sampler._FIRST_DRAWS": 400,
    "bayesqq._validation.held_out._FOLDS": 4,
}


def public_callables():
    """Functions, classes and their methods, by name."""
    found = {name: getattr(qq, name) for name in qq.__all__}
    for package in ("designs", "examples", "plots", "sklearn"):
        module = getattr(qq, package)
        found |= {f"{package}.{name}": getattr(module, name) for name in module.__all__}
    for name in ("Model", "Fit", "Calibration", "examples.Example"):
        methods = inspect.getmembers(found[name], inspect.isfunction)
        found |= {f"{name}.{own}": method for own, method in methods if not own.startswith("_")}
    regressor = qq.sklearn.MixedGPRegressor
    return found | {f"sklearn.MixedGPRegressor.{own}": getattr(regressor, own) for own in ("fit", "predict")}


PUBLIC = public_callables()
NEVER_CALLED = [
    "Fit",
    "Calibration",
    "examples.Example",
    "ConvergenceWarning",
    "DataWarning",
    "EngineError",
    "InputError",
]


def examples(page, language):
    """A block that opens with "python notest" is left out."""
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def name(path):
    return path.name


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page, "python")], ids=name)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for setting, value in LESS_EFFORT.items():
        monkeypatch.setattr(setting, value)
    exec(compile("\n".join(examples(page, "python")), page.name, "exec"), {})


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


def test_the_site_documents_every_public_name():
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs" / "api").glob("*.rst"))
    assert set(qq.__all__) <= set(re.findall(r"^\.\. auto\w+:: (\w+)", pages, re.MULTILINE))


@pytest.mark.parametrize("public", [public for public in PUBLIC if public not in NEVER_CALLED])
def test_a_docstring_describes_each_argument_and_what_is_returned(public):
    text, signature = inspect.getdoc(PUBLIC[public]) or "", inspect.signature(PUBLIC[public])
    section = "".join(re.findall(r"^Args:\n((?: .*\n?)+)", text, re.MULTILINE))
    entries = re.findall(r"^    ([*\w, ]+): \S", section, re.MULTILINE)
    assert set(re.findall(r"\w+", " ".join(entries))) == set(signature.parameters) - {"self"}
    if not inspect.isclass(PUBLIC[public]) and signature.return_annotation is not None:
        assert "\nReturns:\n" in text


@pytest.mark.parametrize("public", [public for public in PUBLIC if ">>>" in (PUBLIC[public].__doc__ or "")])
def test_a_docstrings_example_runs(public, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[public].__doc__, {}, public, None, 0)
    failed, _ = doctest.DocTestRunner(verbose=False).run(example)
    assert not failed


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_a_notebook_is_stored_with_its_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in code] == list(range(1, len(code) + 1))
    assert not any(re.search(r"\._[a-z]", cell.source) for cell in code)
    assert not re.search(r"ipykernel_\d|site-packages|\.py:\d", str([cell.outputs for cell in code]))  # no paths


def write_an_invented_campaign(path):
    """With the columns, the levels and the second header of the published Suzuki table, which we do not ship."""
    rng, catalysts = np.random.default_rng(0), [*(f"P1-L{k}" for k in range(1, 8)), "P2-L1"]
    time, heat, loading = rng.integers(0, 5, (3, 48)) / 4
    activity = np.resize([0.5, 0.4, 0.6, 1, 0.9, 0.2, 0.1, 0.5], 48)
    yields = -90 * np.expm1(-activity * (1 + time) * (0.2 + heat) * (0.5 + loading)) + rng.normal(0, 2, 48)
    runs = pd.DataFrame({"catalyst": np.resize(catalysts, 48), "t_res": 60 + 540 * time, "temperature": 30 + 80 * heat})
    runs = runs.assign(catalyst_loading=0.5 + 2 * loading, ton=yields.clip(0.1) / (0.5 + 2 * loading))
    header, body = runs.assign(yld=yields.clip(0.1)).round(1).to_csv(index_label="NAME").split("\n", 1)
    path.write_text(f"{header}\nTYPE{',DATA' * 6}\n{body}")


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=name)
def test_a_notebook_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    folders = [Path(each).resolve() for each in os.environ.get("BAYESQQ_DATA", "").split(os.pathsep)]
    if not (folder := next((each for each in folders if (each / SUZUKI).exists()), None)):
        write_an_invented_campaign((folder := tmp_path) / SUZUKI)
    monkeypatch.setenv("BAYESQQ_DATA", str(folder))
    lines = [f"import {name.rpartition('.')[0]}; {name} = {value}" for name, value in LESS_EFFORT.items()]
    notebook.cells.insert(0, nbformat.v4.new_code_cell("\n".join(lines)))
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
