"""The electricity mixed logit against plain PyMC, pymc-marketing and xlogit: the same model, priors and data."""

import importlib.util
import sys

from benchmarks._electricity_run import PATH
from benchmarks._sampling import check_agreement, effective_draws_a_second, posteriors_of
from benchmarks.harness import Rows, Skipped, cold_and_warm, judged


def installed(package: str) -> bool:
    if not (found := importlib.util.find_spec(package)):
        print(f"{package} is left out. It comes with pip install '.[peers]', on Python 3.12 or later.", file=sys.stderr)
    return bool(found)


def posteriors() -> Rows:
    targets = {"plain PyMC": 25} | ({"pymc-marketing": 40} if installed("pymc_marketing") else {})
    ours = posteriors_of("_electricity_run", "bayeschoice")
    for tool in ("bayeschoice", *targets):
        for state, run in (posteriors_of("_electricity_run", tool) if tool in targets else ours).items():
            check_agreement(run, ours[state])
            row = {"posterior by": tool, "caches": state, "seconds": run["seconds"], "effective draws": run["ess"]}
            lead = (
                judged(
                    effective_draws_a_second(ours[state]) / effective_draws_a_second(run),
                    least=targets[tool] * (state == "warm"),
                )
                if tool in targets
                else ""
            )
            yield row | {"a second": effective_draws_a_second(run), "MB": run["memory"], "our lead": lead}


def maxima() -> Rows:
    ours, theirs = (cold_and_warm("_electricity_run", tool) for tool in ("bayeschoice's mle", "xlogit"))
    for tool, runs in {"bayeschoice": ours, "xlogit": theirs}.items():
        for state, run in runs.items():
            row = {"maximum by": tool, "caches": state, "seconds": run["seconds"], "in the call": run["call"]}
            row |= {"log-likelihood": f"{run['loglik']:.1f}", "MB": run["memory"]}
            for heading, span in {"our lead": "seconds", "lead in the call": "call"}.items():
                row[heading] = (
                    judged(run[span] / ours[state][span], least=5 * (state == "warm")) if runs is theirs else ""
                )
            yield row


def measure() -> Rows:
    if not PATH.exists():
        raise Skipped(f"there is no {PATH}. Set BAYESCHOICE_DATA to the folder of the real data.")
    yield from posteriors()
    if installed("xlogit"):
        yield from maxima()
