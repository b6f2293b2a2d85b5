"""Output in the code pages that Windows gives to a redirected command."""

import io
import json
import sys

import pytest
import typer

from tests.io.lidar.writers import halo_text, small_scans
from waketrack.cli import main
from waketrack.cli.output import allow_any_character


@pytest.fixture(params=["cp1252", "cp1251", "cp932"])
def redirected(request, monkeypatch):
    """Call a function with its output in a code page, and get the bytes."""

    def call(function):
        stream = io.TextIOWrapper(io.BytesIO(), request.param, write_through=True)
        monkeypatch.setattr(sys, "stdout", stream)
        function()
        return stream.buffer.getvalue()

    return call


def test_json_is_utf_8_and_a_summary_does_not_fail(redirected, tmp_path):
    (path := tmp_path / "Plön ветер 風 🌬.hpl").write_text(halo_text(small_scans()))

    def inspect(*flags):
        with pytest.raises(SystemExit, match="0"):
            main.main(["inspect", str(path), *flags])

    assert json.loads(redirected(lambda: inspect("--json")).decode("utf-8"))["scans"][0]["files"] == [
        str(path)
    ]
    assert b"lidar scans, Halo" in redirected(inspect)


def test_signs_that_the_code_page_lacks_are_spelled_out(redirected):
    assert (
        redirected(lambda: (allow_any_character(), typer.echo("\u22123 \u2264 x")))
        .strip()
        .endswith(b"3 <= x")
    )


def test_typer_is_told_not_to_expand_patterns(monkeypatch):
    calls = []
    monkeypatch.setattr(typer.core.TyperGroup, "main", lambda *_, **options: calls.append(options))
    main.main([])
    assert calls[0]["windows_expand_args"] is False
