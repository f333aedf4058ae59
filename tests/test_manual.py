"""The manual's links lead somewhere, and the commands in its examples take the flags shown."""

import re
from pathlib import Path

import typer

from leadwire.node.cli.app import build

ROOT = Path(__file__).parents[1]
INDEX = ROOT / "docs" / "README.md"
PAGES = {path: path.read_text() for path in [*ROOT.glob("*.md"), *INDEX.parent.glob("*.md")]}
FENCED = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def links(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", FENCED.sub("", PAGES[page])):
        name, _, anchor = target.partition("#")
        yield ((page.parent / name).resolve() if name else page), anchor


def anchors(page):
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


def examples(page):
    """The words of each call of leadwire in a block of shell."""
    for language, block in FENCED.findall(PAGES[page]):
        lines = re.sub(r"#.*", "", block.replace("\\\n", " ")) if language == "sh" else ""
        for call in re.findall(r"(?=(?:^|[(|]|bin/) *leadwire ([^\n|&$)]*))", lines, re.MULTILINE):
            yield call.split()


def test_every_link_leads_somewhere():
    broken = [
        (page.name, target.name, anchor)
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_index_lists_every_page():
    assert set(PAGES) - {target for target, _ in links(INDEX)} == {INDEX, ROOT / "README.md"}


def test_the_examples_use_commands_and_flags_that_exist():
    top, unknown = typer.main.get_command(build([])), []
    calls = [(page.name, words) for page in PAGES for words in examples(page)]
    for page, words in calls:
        command = top
        while hasattr(command, "commands") and not words[0].startswith("-"):
            command = command.commands[words.pop(0)]
        known = {flag for each in command.params for flag in (*each.opts, *each.secondary_opts)}
        flags = {word.partition("=")[0] for word in words if word.startswith("--")}
        unknown += [(page, command.name, flag) for flag in flags - known - {"--help"}]
    assert len(calls) > 50
    assert unknown == []
