"""The manual stays true: its examples run and print what it says, its links lead somewhere, and it names everything."""

import ast
import inspect
import json
import re
import shlex
import tomllib
from pathlib import Path

import docx
import pandas as pd
import pytest
import typer.main

from msm_cli import api
from msm_cli.api.predictions import Options
from msm_cli.cli.command_groups import COMMANDS_BY_TASK
from msm_cli.cli.main import app, run
from msm_cli.notice_codes import CODES
from msm_cli.notices import UNCODED
from msm_cli.spec.json_schema import json_schema

ROOT = Path(__file__).resolve().parent.parent
PAGES = ["README.md", *(path.relative_to(ROOT).as_posix() for path in sorted((ROOT / "docs").rglob("*.md")))]
FENCE = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
COMMANDS = typer.main.get_command(app).commands
SHORT_SNAKE_CASE = re.compile(r"(?=.{,30}$)[a-z]+(_[a-z]+){,4}")  # at most 30 characters, and five words


def read(page):
    return (ROOT / page).read_text(encoding="utf-8")


def squeezed(text):
    return " ".join(text.split())


def takes_format(arguments):
    if arguments[0] == "check":
        return "--rows" in arguments
    if "-o" in arguments and Path(arguments[arguments.index("-o") + 1]).suffix:  # which gives the format
        return False
    return any("--format" in option.opts for option in COMMANDS[arguments[0]].params)


def run_line(line, capsys):
    """What a user would see on a terminal."""
    _, *arguments = shlex.split(line, comments=True)
    if takes_format(arguments):
        arguments += ["--format", "table"]
    status = run(arguments)
    printed = capsys.readouterr()
    assert status == 0, f"{line}\n{printed.err}"
    return printed.out + printed.err


def follow(page, capsys):
    """Save each `yaml` or `csv` block under the name in its first line, and run each `msm` line. A `text` block quotes
    the output of the commands before it, with ... for what it leaves out. Returns all the output."""
    outputs = []
    for language, block in FENCE.findall(read(page)):
        lines = block.splitlines()
        if language in ("yaml", "csv"):
            Path(lines[0].removeprefix("# ")).write_text(block, encoding="utf-8")
        elif language == "sh":
            outputs.append("".join(run_line(line, capsys) for line in lines if line.startswith("msm ")))
        elif language == "text":
            for quoted in block.split("\n...\n"):
                assert squeezed(quoted) in squeezed(outputs[-1])
    return outputs


def unmentioned(names, text):
    """Those that stand in no code span or code block."""
    code = " ".join([*(block for _, block in FENCE.findall(text)), *re.findall(r"`([^`\n]+)`", FENCE.sub("", text))])
    return {name for name in names if not re.search(rf"(?<![\w-]){re.escape(name)}(?![\w-])", code)}


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme_runs_and_its_results_are_documented(empty_folder, capsys):
    printed = "".join(follow("README.md", capsys))
    for promised in ("no survivor is followed", "departs from the data", "ran far off", "still alive at 15"):
        assert promised in printed

    folder = Path("results/cav")
    summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    names = {*summary, *summary["data"], *summary["bootstrap"], *summary["seconds"]}
    names |= {path.name for path in folder.iterdir()}
    for table in ("estimates", "life_expectancy", "diagnostics/survival", "diagnostics/verdicts"):
        names |= set((folder / f"{table}.csv").read_text(encoding="utf-8").partition("\n")[0].split(","))
    assert not unmentioned(names, read("docs/commands.md"))


def test_the_demo_is_the_spline_model_that_the_readme_describes(empty_folder, capsys):
    [line] = re.findall(r"/msm (fit .*)", read("Makefile"))
    _, spec, data = line.split()
    assert f"]({spec})" in read("README.md")
    assert run(["fit", str(ROOT / spec), str(ROOT / data), "--bootstrap", "0", "--no-report", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["n_subjects"] == 614 and len(summary["splines"]) == 3
    assert summary["aic"] == pytest.approx(2839, abs=0.5)


def test_the_tutorial_runs_and_prints_what_it_quotes(empty_folder, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    outputs = follow("docs/tutorial.md", capsys)
    constant, gompertz = (text for text in outputs if "Results are in" in text)
    assert "departs from the data" in constant
    assert "Warning" not in gompertz


def word_rows(file):
    return [[cell.text for cell in row.cells] for row in docx.Document(file).tables[0].rows]


def warning_codes_in(printed):
    return set(re.findall(r"\[([a-z_]+)\]$", printed, re.MULTILINE))


def test_the_guide_to_healthy_life_ends_in_word_tables(empty_folder, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    outputs = follow("docs/guides/healthy_life.md", capsys)
    assert warning_codes_in("".join(outputs)) == {"few_imputations", "extrapolation"}
    expectancies = word_rows("expectancy.docx")
    assert expectancies[0] == ["Sex", "Education", "Healthy", "Disabled", "Total"]
    assert expectancies[3][:3] == ["", "High - Low", "3.5 (2.0, 5.0)"]
    parts = word_rows("gap.docx")
    assert [row[2][:3] for row in parts if row[1] == "Healthy → Disabled"] == ["1.6", "2.3"]
    assert [row[2][:3] for row in parts if row[1] == "Whole gap"] == ["3.5", "4.6"]
    assert "standardised gap" in docx.Document("gap.docx").paragraphs[0].text
    assert Path("gap.png").read_bytes().startswith(b"\x89PNG")


def test_the_guide_to_cost_effectiveness_gives_its_figures(empty_folder, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    outputs = follow("docs/guides/cost_effectiveness.md", capsys)
    assert warning_codes_in("".join(outputs)) == {"extrapolation"}
    assert {path.name for path in Path().glob("*.png")} == {"fits.png", "waning.png", "acceptability.png"}


def test_the_guide_to_a_relapsing_disease_mends_the_assumption_that_fails(empty_folder, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    outputs = follow("docs/guides/relapsing_disease.md", capsys)
    first, waning = (text for text in outputs if "Results are in" in text)
    assert warning_codes_in(first) == {"poor_fit"}
    assert "`msm test` says which" in squeezed(first)
    assert warning_codes_in(waning) == {"no_likelihood_ratio_test"}
    assert "No move can be counted" in Path("results/waning/plots/states.svg").read_text(encoding="utf-8")


def test_each_shape_of_file_is_read_as_its_page_shows(empty_folder, capsys):
    outputs = follow("docs/layouts.md", capsys)
    assert len(outputs) == read("docs/layouts.md").count("\n## ")


def test_the_matrices_for_an_economic_model_have_rows_that_add_up(empty_folder, capsys):
    follow("docs/economics.md", capsys)
    draws = pd.read_csv("draws.csv")
    assert draws["draw"].nunique() == 200
    totals = draws.groupby(["draw", "profile", "from_time", "from_state"])["estimate"].sum()
    assert totals.to_numpy() == pytest.approx(1)


def test_the_port_from_r_gives_rs_likelihood(empty_folder, capsys):
    assert run(["example"]) == 0
    assert "-2 log L 3960.137" in follow("docs/from_r_msm.md", capsys)[0]


@pytest.mark.filterwarnings("ignore::msm_cli.errors.MsmWarning")
def test_the_python_examples_run(empty_folder, capsys):
    assert run(["example"]) == 0
    names = {}
    for language, block in FENCE.findall(read("docs/python.md")):
        if language == "python":
            exec(block, names)
    assert names["matrix"].sum(axis=1).tolist() == pytest.approx([1, 1, 1])
    last_line = capsys.readouterr().out.splitlines()[-1]
    assert f"# {last_line}\n" in read("docs/python.md")


def test_the_python_page_has_every_function_with_its_arguments():
    text = read("docs/python.md")
    listed = {name: re.findall(r"(?<![=\w])\w+", given) for name, given in re.findall(r"\| `(\w+)\((.*?)\)` \|", text)}
    functions = {name: getattr(api, name) for name in api.__all__ if inspect.isfunction(getattr(api, name))}
    assert listed == {name: list(inspect.signature(function).parameters) for name, function in functions.items()}
    assert not unmentioned([*api.__all__, *Options.__annotations__], text)


def anchors(path):
    """As GitHub makes them from headings."""
    headings = re.findall(r"(?m)^#+ (.*)", FENCE.sub("", path.read_text(encoding="utf-8")))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_and_images_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCE.sub("", read(page))):
        file, _, anchor = link.partition("#")
        target = (ROOT / page).parent / file if file else ROOT / page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_the_readme_lists_every_page():
    assert [page for page in PAGES[1:] if f"]({page})" not in read("README.md")] == []


def test_the_index_lists_every_page():
    others = [page.removeprefix("docs/") for page in PAGES[1:] if page != "docs/index.md"]
    assert [page for page in others if f"]({page})" not in read("docs/index.md")] == []


def test_the_table_of_commands_is_in_the_order_of_the_help():
    rows = re.findall(r"(?m)^\| ([\w ]*?) ?\| \[`msm (\w+)", read("docs/commands.md"))
    assert [task for task, _ in rows if task] == list(COMMANDS_BY_TASK)
    assert [name for _, name in rows] == list(COMMANDS)


def schema_keys(node):
    if isinstance(node, dict):
        yield from node.get("properties", ())
        node = list(node.values())
    for child in node if isinstance(node, list) else ():
        yield from schema_keys(child)


def test_every_key_of_the_spec_is_documented():
    keys = set(schema_keys(json_schema()))
    assert {"states", "exact_entry", "penalty_order"} <= keys
    pages = ("spec", "data", "layouts", "simulation")
    assert not unmentioned(keys, "\n".join(read(f"docs/{name}.md") for name in pages))


@pytest.mark.parametrize("name", COMMANDS)
def test_every_option_is_documented_on_its_commands_page(name):
    page = re.search(rf"\[`msm {name}\b.*?`\]\((.*?)#", read("docs/commands.md"))[1] or "commands.md"
    options = [option.opts for option in COMMANDS[name].params if option.opts[0].startswith("-")]
    assert [spellings for spellings in options if unmentioned(spellings, read(f"docs/{page}")) == set(spellings)] == []


def code_spans(page):
    return re.findall(r"`([^`\n]+)`", FENCE.sub("", read(page)))


def sources(folder):
    return [path.read_text(encoding="utf-8") for path in sorted((ROOT / folder).rglob("*.py"))]


def test_the_architecture_page_shows_the_family_that_is_tested():
    shown = [block for language, block in FENCE.findall(read("docs/architecture.md")) if language == "python"]
    assert shown == [read("tests/model/log_quadratic.py")]


def test_the_architecture_page_lists_the_packages_in_import_order():
    contracts = tomllib.loads(read("pyproject.toml"))["tool"]["importlinter"]["contracts"]
    [layers] = [contract["layers"] for contract in contracts if contract["name"] == "Imports point one way"]
    packages = [name for name in reversed(layers) if name in {path.name for path in (ROOT / "msm_cli").iterdir()}]
    assert re.findall(r"(?m)^\| `(\w+)` \|", read("docs/architecture.md")) == packages


def test_the_paths_on_the_architecture_page_exist():
    paths = [span for span in code_spans("docs/architecture.md") if "/" in span or span.endswith(".py")]
    assert "data/steps.py" in paths
    for path in paths:
        is_from_root = path.startswith(("msm_cli/", "tests/", "benchmarks/"))
        folder = ROOT if is_from_root else ROOT / "msm_cli"
        assert (folder / path).exists(), path


def test_the_classes_and_constants_on_the_architecture_page_exist():
    named = {span for span in code_spans("docs/architecture.md") if re.fullmatch(r"[A-Z]\w+", span)}
    assert {"HazardFamily", "FORMAT"} <= named
    code = "\n".join([*sources("msm_cli"), read("tests/model/test_outside_family.py")])
    classes = re.findall(r"(?m)^ *class (\w+)", code)
    constants = re.findall(r"(?m)^([A-Z_]+) = ", code)
    assert named - {*classes, *constants} == set()


def codes_in(source):
    """The code of each `Notice(...)` and `findings.warn(...)`: a text, or a constant of the same module."""
    module = ast.parse(source)
    constants = {ast.unparse(line.targets[0]): line.value for line in module.body if isinstance(line, ast.Assign)}
    for call in ast.walk(module):
        if not isinstance(call, ast.Call) or not re.search(r"\b(Notice|findings\.warn)$", ast.unparse(call.func)):
            continue
        for argument in [*call.args[:1], *(keyword.value for keyword in call.keywords if keyword.arg == "code")]:
            written = ast.unparse(argument)
            if written in ("code", "self.code", "codes.get(text, UNCODED)"):
                continue  # it hands on a code that was given elsewhere
            value = constants.get(written, argument)
            assert isinstance(value, ast.Constant), f"Spell out the code {written}, so that it can be found."
            yield value.value


@pytest.fixture(scope="module")
def warning_codes():
    return {UNCODED, *(code for source in sources("msm_cli") for code in codes_in(source))}


def test_the_warnings_page_has_every_code_and_no_other(warning_codes):
    tables = re.findall(r"(?m)^\| code \|.*\n.*\n((?:\|.*\n)+)", read("docs/warnings.md"))
    listed = {row.split("|")[1].strip(" `") for table in tables for row in table.splitlines()}
    assert warning_codes - listed == set(), "These need a row in docs/warnings.md."
    assert listed - warning_codes == set(), "No warning has these codes."


def test_quiet_knows_every_code_and_no_other(warning_codes):
    assert warning_codes - set(CODES) == set(), "These need a line in msm_cli/notice_codes.py."
    assert set(CODES) - warning_codes == set(), "No warning has these codes."


def test_the_codes_of_warnings_are_short_snake_case(warning_codes):
    assert {"not_converged", "similar_ids", "covariate_held_still"} <= warning_codes
    assert [code for code in warning_codes if not SHORT_SNAKE_CASE.fullmatch(code)] == []
