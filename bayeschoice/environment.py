"""What must be settled before PyTensor or ArviZ is imported."""

import os
import tempfile
import warnings
from pathlib import Path


def prepare() -> None:
    """Give PyTensor a cache if the home folder is read-only, and quiet ArviZ 0's notice of ArviZ 1, which works too."""
    warnings.filterwarnings("ignore", message="\nArviZ is undergoing", category=FutureWarning)
    flags, usual = os.environ.get("PYTENSOR_FLAGS", ""), Path(os.path.expanduser("~/.pytensor"))
    if os.name != "posix" or "compiledir" in flags or os.access(usual if usual.exists() else usual.parent, os.W_OK):
        return
    if not any("compiledir" in one.read_text() for one in _settings_files() if one.is_file()):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={_own_temporary_folder()},{flags}".rstrip(",")


def _settings_files() -> list[Path]:
    return [Path(os.path.expanduser(one)) for one in os.environ.get("PYTENSORRC", "~/.pytensorrc").split(os.pathsep)]


def _own_temporary_folder() -> str:
    """Give a folder that lasts between runs, unless someone else could put a library in it."""
    folder = Path(tempfile.gettempdir(), f"bayeschoice-{os.getuid()}")
    if not os.path.lexists(folder):
        folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    is_ours = found.st_uid == os.getuid() and not found.st_mode & 0o077
    return str(folder) if is_ours else tempfile.mkdtemp(prefix="bayeschoice-")
