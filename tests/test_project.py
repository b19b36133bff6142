"""The manual's examples, and the package."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from support import ROOT, python

import harqsim

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(page, command, python):
    """Blocks marked `sh` and `python` run in order. Those marked `bash` need a cluster, or take long."""
    for kind, name, code in re.findall(r'```(\w+)(?: title="(.*)")?\n((?s:.*?))```', page.read_text()):
        if name:
            Path(name).write_text(code)
        elif kind == "python":
            python(code)
        elif kind == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                program, *words = shlex.split(line, comments=True)
                assert program == "harqsim"
                command(*words)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES[1:], ids=lambda page: page.name)
def test_the_manuals_examples_run(page, run):
    names = {}
    run("examples")
    run_examples(page, run, lambda code: exec(code, names))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", path.read_text())
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles], anchor


def test_every_option_and_public_name_is_in_the_manual():
    from harqsim.cli import cli

    commands, guide = (ROOT / "docs/commands.md").read_text(), (ROOT / "docs/python.md").read_text()
    options = {option for command in cli.commands.values() for param in command.params for option in param.opts}
    documented, named = set(re.findall(r"--[\w-]+", commands)), set(re.findall(r"\w+", guide))
    assert [option for option in options if option.startswith("--") and option not in documented] == []
    assert [name for name in harqsim.__all__ if name not in named or not getattr(harqsim, name).__doc__] == []


@pytest.mark.slow
@pytest.mark.xdist_group("slurm")  # groups start first, and this test compiles everything anew
def test_the_readme_runs_from_the_wheel_in_an_empty_folder(tmp_path, monkeypatch):
    site, empty = tmp_path / "site", tmp_path / "empty"
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--no-build-isolation"]
    subprocess.run([*install, "--target", site, ROOT], check=True)
    empty.mkdir()
    monkeypatch.chdir(empty)
    monkeypatch.setenv("PYTHONPATH", str(site))

    def command(*words):
        done = subprocess.run([site / "bin/harqsim", *words], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr

    run_examples(PAGES[0], command, python)
    assert (empty / "bler.png").exists() and (empty / "data/family").is_dir() and (site / "harqsim/py.typed").exists()
    assert "NUMBA_CACHE_DIR" in os.environ or list(site.rglob("*.nbc"))  # so it was this copy that ran
