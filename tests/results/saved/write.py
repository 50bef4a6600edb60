"""Write a small fit of each conformance case, with its answers: ``python -m tests.results.saved.write FOLDER``.

Run it at the commit that releases a format. Later releases must open these files and give the same answers.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np

from bayeschoice.data.formulas.expressions import quoted
from tests.conformance.case import makers

PEOPLE = 80


def write(name, case, folder):
    data = case.data.take(case.data.people < PEOPLE)
    if " " in name:  # a family's further cases
        fit = case.model.mle(data)
        draws = fit._estimation.draws[:, :10]
        object.__setattr__(fit._estimation, "draws", draws)
    else:
        fit = case.model.fit(data, draws=5, tune=30, chains=2, seed=1, progress=False)
    path = folder / name.replace(" ", "-")
    fit.save(path.with_suffix(".nc"), overwrite=True)
    question = {"scenarios": {"more": {case.column: f"1.1 * {quoted(case.column)}"}}, "draws": 2, **case.options}
    levels = fit.forecast(**question).draws.sel(scenario="more", measure="level").isel(draw=0)
    answers = {
        "estimates": fit.params,
        "sds": fit.summary()["sd"].dropna().to_dict(),
        "loglik": fit.loglik,
        "notes": fit.notes,
        "question": question,
        "forecast": {key: values.to_numpy()[~np.isnan(values)].tolist() for key, values in levels.items()},
    }
    path.with_suffix(".json").write_text(json.dumps(answers) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name, make in makers().items():
        write(name, make(), Path(sys.argv[1]))
