"""The manual's Python blocks run, and its commands are ones that the command line accepts."""

import re
import shlex
from pathlib import Path

import pytest
import typer
from matplotlib import pyplot

import bayes_reserve as br
from bayes_reserve.cli.assumptions import read_assumptions
from bayes_reserve.cli.commands import app

ROOT = Path(__file__).parents[2]
PAGES = {path.stem: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
FENCE = re.compile(r"^( *)```(\S*)\n(.*?)^\1```$", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:^|&& )(?:\S*/)?bayes-reserve +([^&|>\n]*)", re.MULTILINE)
PROGRAM = typer.main.get_command(app)


def blocks(text, *languages):
    """Each fenced block, after as many empty lines as make its line numbers the page's."""
    for match in FENCE.finditer(text):
        if match[2] in languages:
            code = re.sub(f"(?m)^{match[1]}", "", match[3])
            yield "\n" * text.count("\n", 0, match.start(3)) + code


def commands(text):
    """The words after `bayes-reserve` in each command, and whether the command is a whole one.

    A mention within a sentence, and a synopsis with placeholders, may leave out required options.
    """
    for block in blocks(text, "", "sh", "bash", "text"):
        for line in COMMAND.findall(block.replace("\\\n", " ")):
            yield shlex.split(line, comments=True), not re.search(r"\[|\bINPUT\b|\.\.\.", line)
    for line in re.findall(r"`bayes-reserve +([^`]*)`", FENCE.sub("", text)):
        yield shlex.split(line), False


def check(words, is_whole):
    """Parse a command as the program would, without running it."""
    if words == ["--help"]:
        return
    name, *arguments = words
    assert name in PROGRAM.commands, f"no command {name}"
    command = PROGRAM.commands[name]
    flags = {"--help"} | {flag for parameter in command.params for flag in parameter.opts}
    for flag in re.findall(r"(?<![\w-])--[\w-]+", " ".join(arguments)):
        assert flag in flags, f"{name} has no {flag}"
    if is_whole and "--help" not in arguments:
        values = command.make_context(name, arguments).params
        read_assumptions(
            **{k: v for k, v in values.items() if k in read_assumptions.__annotations__}
        )


def having(find):
    return [name for name, path in PAGES.items() if any(find(path.read_text("utf-8")))]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayes_reserve.ReserveWarning")
@pytest.mark.parametrize("page", having(lambda text: blocks(text, "python")))
def test_code(page, claims, fit, reserves, beside_the_sample):
    names = {"__name__": "__main__", "br": br, "claims": claims, "fit": fit, "reserves": reserves}
    try:
        for block in blocks(PAGES[page].read_text("utf-8"), "python"):
            exec(compile(block, PAGES[page], "exec"), names)
    finally:
        pyplot.close("all")


@pytest.mark.parametrize("page", having(commands))
def test_commands(page):
    for words, is_whole in commands(PAGES[page].read_text("utf-8")):
        check(words, is_whole)


def test_each_flag_that_a_page_cites_belongs_to_a_command():
    options = (option for command in PROGRAM.commands.values() for option in command.params)
    known = {"--help"} | {flag for option in options for flag in option.opts}
    known.add("--nthreads")  # of a Dask worker
    for page, path in PAGES.items():
        cited = re.findall(r"[`\[](--[a-z-]+)", path.read_text("utf-8"))
        assert set(cited) <= known, page


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Use `bayes-reserve audit`.", "no command audit"),
        ("Use `bayes-reserve check --previous FIT`.", "has no --previous"),
        ("```\nbayes-reserve run a.csv \\\n  --valuation-date 2024\n```", "out"),
        ("```sh\nbayes-reserve report fit.nc --out q4 --treaty 1m\n```", "cannot be read"),
    ],
)
def test_a_wrong_command_is_caught(text, complaint):
    (command,) = commands(text)
    with pytest.raises(Exception, match=complaint):
        check(*command)


def test_the_reference_has_every_public_name():
    reference = "".join(path.read_text("utf-8") for path in ROOT.glob("docs/api*.rst"))
    documented = re.findall(r"\.\. auto\w+:: (\w+)(?:\(\))?$", reference, re.MULTILINE)
    assert sorted(documented) == sorted(set(br.__all__) - {"__version__"})
