"""The manual's examples run, and its links lead somewhere."""

import re
import subprocess

import pytest

import forking
from blochtorrey.cli.usage import option_names
from running import ENVIRONMENT, ROOT, python, succeeded

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_page(page, cli):
    text = page.read_text(encoding="utf-8")
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]

    (cli.folder / "run").symlink_to(forking.commands())
    (cli.folder / "examples").symlink_to(ROOT / "examples")
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S):
        if language == "sh":
            how = {"cwd": cli.folder, "env": ENVIRONMENT, "capture_output": True, "text": True}
            assert "warning:" not in succeeded(subprocess.run(["sh", "-ec", code], **how)).stderr
        elif language == "python":
            succeeded(python("-c", code, cwd=cli.folder))
        elif language == "toml":
            (cli.folder / "page.toml").write_text(code)
            succeeded(cli("solve -problem page.toml"))


def test_the_true_scripts_that_the_pages_use(tmp_path):
    (tmp_path / "run").symlink_to(ROOT / "run")
    code = "run/blochtorrey compare -example 1 -methods bilateral; run/env blochtorrey --version"
    how = {"cwd": tmp_path, "env": ENVIRONMENT, "capture_output": True, "text": True}
    ended = succeeded(subprocess.run(["sh", "-ec", code], **how))
    assert re.search(r"^ *bilateral .*\d +solved", ended.stdout, re.M)
    assert not ended.stderr


def test_every_option_is_in_the_manual():
    manual = " ".join(page.read_text(encoding="utf-8") for page in PAGES)
    assert [name for name in option_names() if not re.search(rf"-{name}\b", manual)] == []
