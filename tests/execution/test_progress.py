import itertools

from rich.console import Console

from waketrack.execution import notices


def test_a_log_gets_a_line_now_and_then_with_the_time_left(monkeypatch, capsys):
    monkeypatch.setattr(notices, "monotonic", itertools.count(0, 20).__next__)
    assert list(notices.with_progress(range(5), "Tracking", shown=True)) == [0, 1, 2, 3, 4]
    assert capsys.readouterr() == ("", "Tracking: 2 of 5, 0:01:00 left\nTracking: 4 of 5, 0:00:20 left\n")


def test_a_terminal_gets_a_bar_unless_none_is_wanted(monkeypatch, capsys):
    monkeypatch.setattr(Console, "is_terminal", True)
    monkeypatch.setenv("TERM", "xterm")
    list(notices.with_progress(range(5), "Tracking", shown=False))
    assert capsys.readouterr() == ("", "")
    list(notices.with_progress(range(5), "Tracking", shown=True))
    stdout, stderr = capsys.readouterr()
    assert (stdout, "5/5" in stderr) == ("", True)
