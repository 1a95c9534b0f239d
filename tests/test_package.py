"""The package as it is installed, and the order of its stages."""

import ast
import os
import shutil
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
STAGES = [
    "_types",
    "_errors",
    "_checks",
    "_limits",
    "_plain",
    "_moved",
    "_signals",
    "_parallel",
    "_arviz",
    "_table",
    "_region",
    "_stan",
    "_model",
    "_program",
    "_predict",
    "_export",
    "_inference",
    "_validation",
    "_decisions",
    "_storage",
    "_analysis",
    "_calibration",
    "plots",
    "_report",
    "_api",
    "_studies",
    "designs",
    "examples",
    "sklearn",
    "_cli",
    "__main__",
]
JOB = """
import bayesqq as qq, sys
assert qq.__file__.startswith(sys.argv[1])
example = qq.examples.qian()
example.model().sample(seed=1, chains=1, draws=20, warmup=20).save(sys.argv[2])
fit = qq.load(sys.argv[2])
assert "Posterior" in fit._repr_html_()
print(fit.score(example.test)["rmse"])
"""


def test_importing_loads_no_engine_and_no_large_library():
    loaded = subprocess.check_output(
        [sys.executable, "-c", "import bayesqq, sys; print(*sys.modules)"], text=True
    ).split()
    assert not {"arviz", "cmdstanpy", "matplotlib", "pandas", "scipy", "stanli"} & set(loaded)


def imports(path):
    """What a module imports inside functions and for type checkers too."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names:
                module = ROOT.joinpath(*node.module.split("."), alias.name)
                yield (
                    f"{node.module}.{alias.name}"
                    if module.is_dir() or module.with_suffix(".py").exists()
                    else node.module
                )


def test_data_flow_one_way():
    files = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "bayesqq").rglob("*.py")}
    graph = {name.removesuffix(".__init__"): set(imports(path)) for name, path in files.items()}
    graph["bayesqq"] = set()  # it imports each name when that is first used
    TopologicalSorter(graph).prepare()
    for name, used in graph.items():
        stage = name.split(".")[1] if "." in name else "_checks"
        for module in used:
            if module.startswith("bayesqq."):
                assert STAGES.index(module.split(".")[1]) <= STAGES.index(stage), f"{name} imports {module}"
            assert module not in ("cmdstanpy", "stanli") or name.startswith("bayesqq._stan.engines")
            assert module != "arviz" or stage == "_arviz"


def install(source, tmp_path, *options):
    """The folder, with a space in its name, into which the package went."""
    copy, site = tmp_path / "source", tmp_path / "my site"
    for folder in ("bayesqq", "stan"):
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    if source == "git":
        for words in (
            "init -q",
            "add .",
            "-c user.name=t -c user.email=t@example.org -c commit.gpgsign=false commit -qm t",
        ):
            subprocess.check_call(["git", *words.split()], cwd=copy)
        package = f"git+{copy.as_uri()}"
    else:
        subprocess.check_call([sys.executable, "-m", "build", f"--{source}", "--no-isolation"], cwd=copy)
        (package,) = (copy / "dist").iterdir()
    pip = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation", *options]
    subprocess.check_call([*pip, "--target", site, package])
    shutil.rmtree(copy)
    return site


def contents(site):
    files = (path for path in (site / "bayesqq").rglob("*") if path.is_file() and path.suffix != ".pyc")
    return {path.relative_to(site): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return install("wheel", tmp_path_factory.mktemp("wheel"))


@pytest.mark.thorough
@pytest.mark.slow
@pytest.mark.parametrize("source", ["sdist", "git"])
def test_every_source_installs_what_the_wheel_does(source, site, tmp_path):
    assert contents(install(source, tmp_path, "--no-compile")) == contents(site)


@pytest.mark.thorough
@pytest.mark.slow
def test_a_read_only_install_under_a_path_with_spaces_runs_the_main_job_twice_at_once(site, tmp_path):
    installed = set(site.rglob("*"))
    for path in installed:
        path.chmod(0o555)

    environment = os.environ | {"PYTHONPATH": str(site), "BAYESQQ_CACHE": str(tmp_path / "cold cache")}
    options = {"cwd": tmp_path, "env": environment, "stdout": subprocess.PIPE}
    jobs = [subprocess.Popen([sys.executable, "-c", JOB, site, f"fit {k}.nc"], **options) for k in range(2)]
    (rmse,) = {float(job.communicate()[0]) for job in jobs}
    assert rmse < 2
    assert set(site.rglob("*")) == installed
