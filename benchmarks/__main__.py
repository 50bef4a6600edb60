"""Runs the benchmarks: ``python -m benchmarks [NAME ...]``. Nothing else should be running."""

import importlib
import sys
from pathlib import Path

from benchmarks.harness import Row


def line(row: Row) -> str:
    judged = row.ours if row.ratio is None else row.ratio
    verdict = "" if row.target is None else f"{row.target:g}, {'met' if judged >= row.target else 'MISSED'}"
    if row.limit is not None:
        verdict = f"at most {row.limit:g}, {'met' if row.ours <= row.limit else 'MISSED'}"
    theirs, ratio = ("", "") if row.ratio is None else (f"{row.theirs:,.4g}", f"{row.ratio:.1f}")
    return f"| {row.what} | {row.unit} | {row.ours:,.4g} | {theirs} | {ratio} | {verdict} |"


def main() -> None:
    known = [path.stem for path in sorted(Path(__file__).parent.glob("[!_]*.py")) if path.stem != "harness"]
    if unknown := set(sys.argv[1:]) - set(known):
        sys.exit(f"There is no benchmark {sorted(unknown)}. Choose from {known}.")
    print("| measure | unit | ours | other | ratio | target |\n| --- | --- | --- | --- | --- | --- |")
    for name in sys.argv[1:] or known:
        try:
            for row in importlib.import_module(f"benchmarks.{name}").measure():
                print(line(row), flush=True)
        except FileNotFoundError as error:
            print(f"Skipped {name}: {error}. Set BAYESCHOICE_DATA to the folder of the real data.", file=sys.stderr)


main()
