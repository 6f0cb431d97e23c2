"""The manual's examples run, its links lead somewhere, and its references are complete."""

import re
import shlex
from pathlib import Path

import pytest
from helpers import ROOT

import gradroute
from gradroute.scenario import settings

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
RELEASED = sorted((ROOT / "tests" / "released_examples").rglob("*.md"))
BLOCK = re.compile(r'^```(\w+)(?: title="(.+?)")?\n(.*?)^```', re.MULTILINE | re.DOTALL)


def read(page):
    return (ROOT / "docs" / page).read_text(encoding="utf-8")


def pages_with_examples():
    """A released page whose examples the manual still has is run once, not twice."""
    by_examples = {tuple(BLOCK.findall(read(page))): page for page in RELEASED + PAGES}
    return [page for examples, page in by_examples.items() if examples]


@pytest.mark.parametrize(
    "page",
    pages_with_examples(),
    ids=lambda page: f"{page.parent.name}/{page.name}".removeprefix(f"{ROOT.name}/"),
)
def test_examples_run(page, cli):
    names, ran = {}, 0
    for language, title, code in BLOCK.findall(read(page)):
        if title:
            Path(title).write_text(code, encoding="utf-8")
        elif language == "python":
            exec(compile(code, page.name, "exec"), names)
            ran += 1
        elif language == "sh":
            for command in re.findall(r"^gradroute (.*)", code, re.MULTILINE):
                cli(*shlex.split(command, comments=True))
                ran += 1
    assert ran


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", read(page)):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", read(page.parent / target), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
            ]


def scenario_keys(section=settings.Section):
    for each in section.__subclasses__():
        yield from each.model_fields
        yield from scenario_keys(each)


def test_every_scenario_key_is_documented():
    spans = re.findall(r"`([^`\n]+)`", re.sub(BLOCK, "", read("scenarios.md") + read("traffic.md")))
    named = {word for span in spans for word in re.findall(r"\w+", span)}
    assert set(scenario_keys()) - named == set()


def test_every_public_name_has_its_entry_in_the_reference():
    entries = re.findall(r"^::: gradroute\.(\w+)$", read("reference.md"), re.MULTILINE)
    assert sorted(entries) == sorted([*gradroute.__all__, "plots", "theory"])
