"""The manual's examples run, its links lead somewhere, and its tables agree with the product.

Blocks marked `sh`, `python` and `toml` are run in the order of their page, in one folder. A `toml`
block whose first line is a comment such as `# drop.toml` is saved under that name, for the commands
after it, and any other is solved. Blocks marked `bash` install, take minutes or need Slurm.
"""

import functools
import inspect
import re
import subprocess

import pytest

import blochtorrey
import forking
from running import ENVIRONMENT, ROOT, python, succeeded

DOCS = ROOT / "docs"
CONTENTS, TUTORIAL, GALLERY = DOCS / "README.md", DOCS / "tutorial.md", DOCS / "gallery.md"
OPTIONS, KEYS = DOCS / "reference/options.md", DOCS / "reference/problem-keys.md"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]

BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
LINK = re.compile(r"\]\(([^)#]*)#?([^)]*)\)")
OPTION = r"-\w+(?: \S+)?"  # with its argument, as in "-window W|auto"


def name_of(page):
    return str(page.relative_to(ROOT))


def text_of(page):
    return page.read_text(encoding="utf-8")


def sections(page):
    """The prose under each heading, by the anchor that GitHub gives the heading."""
    _, *parts = re.split(r"^#+ (.*)", BLOCK.sub("", text_of(page)), flags=re.M)
    anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in parts[::2]]
    return dict(zip(anchors, parts[1::2], strict=True))


def links(page):
    """Each link's file, and its anchor or an empty text."""
    found = LINK.findall(BLOCK.sub("", text_of(page)))
    return [((page.parent / path if path else page).resolve(), anchor) for path, anchor in found]


def files_linked(*pages):
    return {path for page in pages for path, _ in links(page)}


def rows(section):
    """The cells of each table row that begins with a name in backquotes."""
    lines = re.findall(r"^\| (`.*) \|$", section, re.M)
    return [[cell.replace(r"\|", "|") for cell in line.split(" | ")] for line in lines]


def shell(code, folder):
    how = {"cwd": folder, "env": ENVIRONMENT, "capture_output": True, "text": True}
    return succeeded(subprocess.run(["sh", "-ec", code], **how))


def follow(page, cli):
    """Runs the page's blocks. Returns each `text` block, with the output of the run before it."""
    (cli.folder / "run").symlink_to(forking.commands())
    printed = {}
    text, output = text_of(page), ""
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if page == GALLERY:  # no picture depends on the estimate, which takes longer than the solve
            code = re.sub(r"blochtorrey (solve|signal)", r"\g<0> -estimate_error false", code)
        if language == "text":
            printed[code] = output
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", code)):
            assert f"-problem {named[1]}" in text[block.end() :]
            (cli.folder / named[1]).write_text(code)
        elif language in ("sh", "python", "toml"):
            ended = run_block(language, code, cli)
            assert "warning:" not in ended.stderr.lower()
            output = ended.stdout
    return printed


def run_block(language, code, cli):
    if language == "sh":
        return shell(code, cli.folder)
    if language == "python":
        return succeeded(python("-c", code, cwd=cli.folder))
    (cli.folder / "page.toml").write_text(code)
    return succeeded(cli("solve -problem page.toml -estimate_error false"))


@pytest.mark.parametrize("page", [page for page in PAGES if page != TUTORIAL], ids=name_of)
def test_examples_run(page, cli):
    (cli.folder / "examples").symlink_to(ROOT / "examples")
    follow(page, cli)


def test_tutorial_runs_in_an_empty_folder_and_prints_what_it_shows(cli):
    for shown, printed in follow(TUTORIAL, cli).items():
        for line in shown.splitlines():
            # A summary's indented lines hold times and round-off, so only their labels must agree.
            expected = line.split()[0] if line.startswith(" ") else line
            assert expected == "..." or expected in printed


def test_tutorial_needs_no_other_page():
    *steps, _ = sections(TUTORIAL).values()
    assert [path for path, _ in LINK.findall("".join(steps)) if not path.endswith(".png")] == []


def test_the_true_scripts_that_the_pages_use(tmp_path):
    (tmp_path / "run").symlink_to(ROOT / "run")
    code = "run/blochtorrey compare -example 1 -methods bilateral; run/env blochtorrey --version"
    ended = shell(code, tmp_path)
    assert re.search(r"^ *bilateral .*\d +solved", ended.stdout, re.M)
    assert not ended.stderr


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    for path, anchor in links(page):
        assert path.exists()
        assert not anchor or anchor in sections(path), path


def test_every_page_is_in_the_contents():
    assert set(DOCS.rglob("*.md")) - files_linked(CONTENTS) == {CONTENTS}


def test_every_figure_is_shown():
    assert set(DOCS.glob("figures/*")) - files_linked(*PAGES) == set()


def test_every_example_is_in_the_gallery():
    examples = {path for path in (ROOT / "examples").iterdir() if path.is_file()}
    assert examples - files_linked(GALLERY) == set()


def test_every_picture_in_the_gallery_has_its_command():
    pictures = {path.name for path in files_linked(GALLERY) if path.parent.name == "figures"}
    assert pictures == set(re.findall(r"-plot (\S+)", text_of(GALLERY)))


@functools.cache
def help_of(*command):
    return succeeded(python("-m", "blochtorrey", *command, "-help")).stdout


def options_in_help(*command):
    return set(re.findall(rf"^  ({OPTION})", help_of(*command), re.M))


def commands_in_manual():
    """For each command, the options in the tables that its row links to."""
    tables = sections(OPTIONS)
    return {
        command.strip("`"): {
            re.match(rf"`({OPTION})`", row[0])[1]
            for _, anchor in LINK.findall(its_tables)
            for row in rows(tables[anchor])
        }
        for command, _, its_tables in rows(tables["commands"])
    }


def test_table_of_commands():
    (listed,) = [part for part in help_of().split("\n\n") if part.startswith("Commands")]
    assert set(commands_in_manual()) == set(re.findall(r"^  (\w+)", listed, re.M))


@pytest.mark.parametrize("command", commands_in_manual())
def test_tables_of_options(command):
    assert commands_in_manual()[command] == options_in_help(command)


def test_general_help_has_the_options_of_solve():
    assert commands_in_manual()["solve"] == options_in_help()


def keys_in_manual():
    """Each key's default."""
    return {key.strip("`"): default for key, _, default in rows(sections(KEYS)["keys"])}


def test_table_of_keys_agrees_with_problem():
    keys, arguments = keys_in_manual(), inspect.signature(blochtorrey.Problem).parameters
    assert keys.keys() == {*arguments, "nx", "nt"}
    required = {name for name, argument in arguments.items() if argument.default is argument.empty}
    assert {key for key, default in keys.items() if default == "Required"} == required


def test_table_of_keys_agrees_with_problem_files(cli):
    (cli.folder / "unknown.toml").write_text("no_such_key = 1")
    _, allowed = cli.refusal("solve -problem unknown.toml").split("Allowed: ")
    assert keys_in_manual().keys() == set(allowed.split(", "))


def test_table_of_report_fields(cli):
    table = rows(sections(DOCS / "reference/report.md")["the-report-of-solve"])
    fields = {field for row in table for field in re.findall(r"`(\w+)`", row[0])}
    assert fields == {*cli.report("solve -example 1 -nx 4 -nt 4"), "message"}


def test_every_public_name_has_a_heading():
    headings = re.findall(r"^## (.*)", text_of(DOCS / "reference/python.md"), re.M)
    assert set(re.findall(r"\w+", " ".join(headings))) - {"and"} == set(blochtorrey.__all__)
