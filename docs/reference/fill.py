"""A MkDocs hook that fills the reference pages, since lazily imported names hide from static analysis."""

import importlib
import inspect
import re


def on_page_markdown(markdown, **_):
    def entries(match):
        module = importlib.import_module(match[1])
        things = (getattr(module, name) for name in sorted(module.__all__, key=str.lower))
        return "\n\n".join(
            f"::: {each.__module__}.{each.__name__}" for each in things if not inspect.ismodule(each)
        )

    return re.sub(r"<!-- public names of ([\w.]+) -->", entries, markdown)


def on_page_content(html, **_):
    """numpydoc writes citations in reStructuredText."""
    return re.sub(r"\.\. (?=\[\d\])|(?<=\[\d\])_", "", html)
