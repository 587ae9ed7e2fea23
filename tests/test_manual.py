"""Every example, and every `urdl` or `python` block in the manual, runs as it is written and prints what is shown."""

import re
import runpy
import textwrap
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLES = sorted(path for path in (ROOT / "examples").iterdir() if path.suffix in (".urs", ".py"))


@dataclass(frozen=True)
class Block:
    """`comment` stands just before it, and `source` is the last block before it that is no output."""

    place: str
    language: str
    text: str
    comment: str
    source: str


def read(page):
    text, source = page.read_text(encoding="utf-8"), ""
    for found in re.finditer(r"^(?:<!-- ([^\n]*) -->\n)?( *)```(\w+)\n(.*?)^\2```", text, re.MULTILINE | re.DOTALL):
        line = text.count("\n", 0, found.start()) + 1
        yield (block := Block(f"{page.name}:{line}", found[3], textwrap.dedent(found[4]), found[1] or "", source))
        source = source if "output" in block.comment else block.text


def blocks(holds):
    return [pytest.param(block, id=block.place) for page in PAGES for block in read(page) if holds(block)]


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """An empty folder to work in, and no windows."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    yield tmp_path
    from matplotlib import pyplot

    pyplot.close("all")


def assert_runs(finished, status):
    """A study may show a violation on purpose. It may not have a warning, or a query with no answer."""
    (record,) = finished.objects
    assert record["diagnostics"] == []
    assert [result["error"] for result in record["results"] if "error" in result] == []
    assert finished.status == status
    for result in record["results"]:
        if result.get("path"):
            assert Path(result["path"]).stat().st_size > 0


@pytest.mark.parametrize("block", blocks(lambda block: block.language == "urdl"))
def test_a_program_in_the_manual(cli, block):
    status = int(block.comment.removeprefix("exit ")) if block.comment.startswith("exit") else 0
    finished = cli("run", "-", "--json", stdin=block.text)
    if status == 2:
        assert finished.status == status
    else:
        assert_runs(finished, status)


@pytest.mark.parametrize("block", blocks(lambda block: "output" in block.comment))
def test_an_output_in_the_manual(cli, block):
    """The comment is `[part of the] output [of urdl COMMAND FILE][, with NEW for OLD]`."""
    pattern = r"(part of the )?output(?: of urdl (\w+) ([^,]+))?(?:, with (\S+) for (\S+))?"
    is_part, command, file, new, old = re.fullmatch(pattern, block.comment).groups()
    source, file = block.source.replace(old, new) if old else block.source, file or "model.urs"
    Path(file).write_text(source, encoding="utf-8")
    finished = cli(command or "run", file, stdin=source)
    printed = finished.out or finished.err
    assert block.text.strip() in printed if is_part else block.text.strip() == printed.strip()


def test_the_session_in_the_manual(cli):
    (block,) = (block for block in read(ROOT / "docs" / "repl.md") if block.text.startswith("urdl> "))
    assert cli("repl", stdin=block.text.replace("urdl> ", "")).status == 0 and Path("turn.urs").exists()


def test_the_first_command_shows_a_proof_beside_the_sampled_sets(cli):
    file = re.search(r"bin/urdl run (\S+)", (ROOT / "README.md").read_text(encoding="utf-8"))[1]
    results = cli("run", ROOT / file, "--json").results
    assert [each["guarantee"]["kind"] for each in results] == ["statistical", "pac", "sound", "sound"]
    assert results[-1]["verdict"] == "proved"


@pytest.mark.parametrize("block", blocks(lambda block: block.language == "python"))
def test_python_in_the_manual(scratch, block):
    (scratch / "snippet.py").write_text(block.text, encoding="utf-8")
    runpy.run_path("snippet.py", run_name="__main__")


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_an_example(cli, scratch, path):
    if path.suffix == ".py":
        runpy.run_path(str(path), run_name="__main__")
    else:
        assert_runs(cli("run", path, "--json"), int(path.stem in ("heater", "pumped_spring", "tolerance_study")))


@pytest.mark.parametrize(
    ("name", "verdicts"),
    [("spring", ["proved"]), ("suspension", ["proved"]), ("heater", ["violated", "proved"])],
)
def test_an_examples_verdicts_are_those_that_it_tells_of(cli, name, verdicts):
    text = re.sub(r"(?m)^plot .*", "", (ROOT / "examples" / f"{name}.urs").read_text(encoding="utf-8"))
    results = cli("run", "-", "--json", stdin=text).results
    assert [result["verdict"] for result in results if "verdict" in result] == verdicts


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`\n]*`", "", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)", prose):
        target = page.parent / path if path else page
        assert target.exists() and (not anchor or anchor in anchors(target)), (path, anchor)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return [re.sub(r"[^\w\- ]", "", heading).lower().replace(" ", "-") for heading in headings]
