"""A place for numba's compiled code, where neither the install nor the home folder can be written."""

import atexit
import os
import shutil
import stat
import sys
import tempfile
from contextlib import suppress
from pathlib import Path


def ensure_compile_cache() -> None:
    """Set NUMBA_CACHE_DIR if numba would find nowhere to write: it then refuses to load cached functions."""
    if "NUMBA_CACHE_DIR" in os.environ or sys.platform == "win32":
        return
    home = Path(os.path.expanduser("~"))  # noqa: PTH111 (it does not raise for a user without a home)
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or home / ".cache")
    if sys.platform == "darwin":
        user_cache = home / "Library" / "Caches"
    if not (_writable(Path(__file__).parent / "__pycache__") or _writable(user_cache / "numba")):
        with suppress(OSError):
            os.environ["NUMBA_CACHE_DIR"] = _private_folder()


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_folder() -> str:
    folder = Path(tempfile.gettempdir()) / f"waketrack-cache-{os.getuid()}"
    with suppress(FileExistsError):
        folder.mkdir(0o700)
    status = folder.lstat()
    # The cache is code that will be run, so nobody else may have had a hand in it.
    if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o022:
        return str(folder)
    once = tempfile.mkdtemp(prefix="waketrack-cache-")
    atexit.register(shutil.rmtree, once, ignore_errors=True)
    return once
