"""What `waketrack view --json` prints."""

from waketrack.core.result import Result


class ViewSummary(Result):
    """Where the explorer is, or what was written instead."""

    address: str | None = None
    """Of the page. It is printed as soon as the page can be opened, and the command then goes on serving."""
    figure: str | None = None
    """The picture file."""
    animation: str | None = None
    """The animation file."""
    frames: int | None = None
    """Number of frames in the animation."""
