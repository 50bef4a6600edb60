"""The folder of a run's results."""

import itertools
import shutil
from pathlib import Path

from bayeschoice.errors import StudyError

_RESULTS = (
    *("fit.nc", "fit.json", "estimates.csv", "elasticities.csv", "forecast.csv", "report.html"),
    *("wtp.csv", "self_selection.csv", "validation.csv", "comparison.csv", "variants"),
    *("targets.csv", "ranking.csv", "winners.csv", "check.csv", "sensitivity.csv", "compare_mle.csv"),
)


class ResultsFolder:
    """Where a run writes. Earlier results are replaced only on request, and only once the new ones are whole.

    ``path`` is where to write now; `finish` moves the files to ``final``.
    """

    def __init__(self, out: Path | None, name: str, overwrite: bool) -> None:
        if out is None:
            numbered = (Path("out") / (name if n == 1 else f"{name}-{n}") for n in itertools.count(1))
            out = next(folder for folder in numbered if overwrite or not _results_in(folder))
        self.final = self.path = out
        if _results_in(out):
            if not overwrite:
                raise StudyError(f"{str(out)!r} holds results already. Choose another --out, or add --overwrite.")
            self.path = out / "unfinished"

    def replaced(self) -> list[Path]:
        """Name the earlier results, which the new ones will replace."""
        return [*_results_in(self.final), *_results_in(self.path)]

    def prepare(self, needed_bytes: int) -> None:
        """Find out now, and not after sampling, whether the results can be written."""
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            probe = self.path / ".probe"
            probe.write_bytes(b"probe")
            probe.unlink()
            for stale in _results_in(self.path):
                _remove(stale)
            free = shutil.disk_usage(self.path).free
        except OSError as error:
            raise StudyError(
                f"{str(self.path)!r} cannot be written ({error.strerror}). Choose another --out."
            ) from None
        if free < needed_bytes:
            room = f"{free / 1e6:.0f} MB free, and the results may need {needed_bytes / 1e6:.0f}"
            raise StudyError(f"{str(self.path)!r} has {room}. Make room, or choose another --out.")

    def finish(self) -> None:
        """Put the new results in place of the old. A whole copy of the old stands until all of the new have moved."""
        if self.path == self.final:
            return
        earlier = self.final / "earlier"
        if not (earlier / ".whole").exists():  # else a run was killed here, and that copy is the whole one
            earlier.mkdir(exist_ok=True)
            for old in _results_in(self.final):
                _remove(earlier / old.name)
                (shutil.copytree if old.is_dir() else shutil.copy2)(old, earlier / old.name)
            (earlier / ".whole").touch()
        for old in _results_in(self.final):
            _remove(old)
        for new in _results_in(self.path):
            new.replace(self.final / new.name)
        for leftover in (earlier / ".whole", *_results_in(earlier)):
            _remove(leftover)
        for folder in (earlier, self.path):
            if not any(folder.iterdir()):
                folder.rmdir()
        self.path = self.final


def _results_in(folder: Path) -> list[Path]:
    return [folder / name for name in _RESULTS if (folder / name).exists()]


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
