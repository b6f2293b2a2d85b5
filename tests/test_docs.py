"""The manual names what exists, and all that is public."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
PACKAGES = ("vane", "yaw", "simulate", "report")
PUBLIC = ("waketrack", *(f"waketrack.{name}" for name in PACKAGES))


def text_of(path):
    return path.read_text(encoding="utf-8")


def anchors(page):
    headings = re.findall(r"^#+ (.*)", text_of(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_link_leads_somewhere_and_the_readme_to_every_page():
    reached = set()
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
            path = (page.parent / target).resolve() if target else page
            assert path.exists(), (page.name, target)
            assert not anchor or anchor in anchors(path), (page.name, target, anchor)
            reached |= {path} if page.name == "README.md" else set()
    assert reached >= {page.resolve() for page in PAGES[2:]}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_api_page_lists_every_public_name(name):
    section = text_of(ROOT / "docs/api.md").split(f"\n## `{name}`\n")[1].split("\n## ")[0]
    module = importlib.import_module(name)
    names = set(module.__all__) - set(PACKAGES)
    assert all(getattr(module, each).__doc__ for each in names)
    assert names <= set(re.findall(r"`(\w+)`", section))


def test_pages_and_examples_import_only_public_names():
    text = "\n".join(map(text_of, [*PAGES, *(ROOT / "examples").glob("*.py")]))
    imports = re.findall(r"^from (waketrack\S*) import (.*)", text, re.MULTILINE)
    assert len(imports) > 10
    for name, imported in imports:
        assert name in PUBLIC
        assert set(imported.split(", ")) <= set(importlib.import_module(name).__all__)
