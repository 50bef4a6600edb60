import json
import re
import tomllib
from pathlib import Path

import pytest

import bayeschoice as bc
from bayeschoice.cli import main
from bayeschoice.families.base import Model
from tests.support import manual_inputs
from tests.support.shared_data import real_file

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
GUIDE = ("own-data", "results", "checks")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def test_the_readme_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks(ROOT / "README.md", "python")[0], names := {})
    assert names["fit"].converged
    change = (
        bc.load("fit.nc")
        .forecast(names["rebates"], draws=20)
        .sel(scenario="rebate 7500", alt="electric", measure="change")
    )
    assert change.summary()["lower"].item() > 0


@pytest.mark.filterwarnings("ignore::bayeschoice.BayesChoiceWarning")
def test_the_guides_examples_run_one_after_another(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "survey.csv").write_bytes(real_file("vehicle_panel.csv").read_bytes())
    names = {}
    for page in GUIDE:
        for block in blocks(ROOT / "docs" / f"{page}.md", "python"):
            exec(block, names)
    assert names["fit"].converged
    assert not names["plain"].check(kind="fuel", draws=50).passed


@pytest.fixture
def few_draws(monkeypatch):
    """The families' own tests judge their posteriors. Here it matters only that each line runs."""
    fit, population = Model.fit, bc.Fit._population
    brief = {"chains": 1, "tune": 20, "draws": 50, "progress": False}
    monkeypatch.setattr(Model, "fit", lambda self, data, **settings: fit(self, data, **settings | brief))
    monkeypatch.setattr(
        bc.Fit,
        "_population",
        lambda self, data, by, where, options, **more: population(
            self, data, by, where, {**options, "draws": 3}, **more
        ),
    )


@pytest.mark.filterwarnings("ignore::bayeschoice.BayesChoiceWarning")
@pytest.mark.parametrize(
    "page",
    [page for page in PAGES[1:] if page.stem not in (*GUIDE, "adding-a-model", "pymc") and blocks(page, "python")],
    ids=lambda page: page.stem,
)
def test_a_pages_examples_run(page, few_draws, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"bc": bc} | (getattr(manual_inputs, page.stem.replace("-", "_"), dict)() or {})
    for block in blocks(page, "python"):
        exec(block, names)


def test_the_national_surveys_study_section_reads_its_files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    manual_inputs.holdings()
    section = blocks(ROOT / "docs" / "holdings.md", "toml")[0]
    Path("mine.toml").write_text(section + '[model]\nfamily = "Logit"\nutility = "cents_a_mile + each(1)"')
    assert main(["run", "mine.toml", "--method", "mle", "--out", "out"]) == 0


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_as_it_ran_with_its_plots(path):
    cells = [cell for cell in json.loads(path.read_text(encoding="utf-8"))["cells"] if cell["cell_type"] == "code"]
    assert [cell["execution_count"] for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell["outputs"]]
    plotting = [cell for cell in cells if re.search(r"\.plot|plt\.hist", "".join(cell["source"]))]
    assert sum("image/png" in output.get("data", {}) for output in outputs) == len(plotting) > 0
    assert not [output for output in outputs if output["output_type"] == "error" or output.get("name") == "stderr"]


def test_the_example_study_runs(tmp_path):
    (tmp_path / "survey.csv").write_bytes(real_file("vehicle_panel.csv").read_bytes())
    (tmp_path / "mine.toml").write_text(blocks(ROOT / "docs" / "studies.md", "toml")[0])
    assert main(["run", str(tmp_path / "mine.toml"), "--method", "mle", "--out", str(tmp_path / "out")]) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_and_names_exist(page):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r"\]\((?!http)([^)#]+)", re.sub(r"```.*?```|`.*?`", "", text, flags=re.DOTALL)):
        assert (page.parent / target).exists(), target
    for name in re.findall(r"\bbc\.(\w+)", text):
        assert hasattr(bc, name), name
    for block in blocks(page, "toml"):
        assert tomllib.loads(block)
