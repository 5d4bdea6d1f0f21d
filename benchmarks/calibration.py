"""Calibration: the runs that it takes, how often its intervals hold, and the time of a proposal.

runs       until the sum of squares is within 1% of its least value, against DFO-LS and SciPy's least_squares
intervals  how often the 95% intervals hold the true parameters, with fresh noise in each repeat
speed      seconds for a proposal with 200 rows of 10,000 points
"""

import logging
import time
import warnings
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from command import Options, main, table
from keeping import RESULTS, kept
from problems.calibrations import FITS, Fit
from scipy.optimize import least_squares
from scipy.stats import gmean, norm, t

from surrogate_core import Problem, Study

Residuals = Callable[[np.ndarray], np.ndarray]
WITHIN = 1.01
FIRST_SEED = 1000
"""The method was developed on seeds below this."""


class _Over(Exception):
    """A peer has arrived, or has spent the budget."""


def budget_of(fit: Fit) -> int:
    return 60 + 15 * fit.dimension


def own_runs(fit: Fit, slots: int = 1) -> float:
    """Never arriving counts as 1.5 budgets."""
    study = Study(Problem.from_dict(fit.spec()), budget_of(fit), fit.seed)
    while rows := study.ask(slots):
        for row in rows:
            if fit.squares(np.array(list(row.x.values()))) <= WITHIN * fit.least:
                return len(study.rows)
            study.tell(row.id, fit.outputs(row.x))
    return 1.5 * study.budget


def _dfols(residuals: Residuals, start: np.ndarray, noisy: bool) -> None:
    import dfols

    logging.getLogger("dfols").setLevel(logging.ERROR)
    dfols.solve(residuals, start, bounds=(0 * start, 0 * start + 1), maxfun=10_000, objfun_has_noise=noisy)


def _scipy(residuals: Residuals, start: np.ndarray, noisy: bool) -> None:
    least_squares(lambda v: residuals(v - 1), start + 1, bounds=(1, 2), diff_step=0.01 if noisy else None)


PEERS = {"DFO-LS": _dfols, "least_squares": _scipy}


def peer_runs(fit: Fit, peer: str, noisy: bool, centred: bool) -> float:
    """The peer works in the unit cube. Whenever it ends, it starts again at a random point."""
    rng, (lower, upper), misfits = np.random.default_rng(fit.seed), fit.box, []

    def residuals(u: np.ndarray) -> np.ndarray:
        misfits.append(fit.squares(parameters := lower + u * (upper - lower)))
        if misfits[-1] <= WITHIN * fit.least or len(misfits) == budget_of(fit):
            raise _Over
        return fit.simulate(parameters) - fit.data

    try:
        with warnings.catch_warnings(action="ignore"):
            while True:
                start = np.full(len(lower), 0.5) if centred and not misfits else rng.random(len(lower))
                PEERS[peer](residuals, start, noisy)
    except _Over:
        return len(misfits) if misfits[-1] <= WITHIN * fit.least else 1.5 * budget_of(fit)


def _peer_median(fit: Fit, seeds: range, peer: str, centred: bool) -> float:
    """On a rough simulator, the better of the peer's defaults and its settings for noise."""

    def median(noisy: bool) -> float:
        path = RESULTS / "calibration" / f"{fit.name}-{peer}-{noisy}-{centred}-{seeds[0]}-{len(seeds)}.json"
        return np.median(kept(path, lambda: [peer_runs(replace(fit, seed=s), peer, noisy, centred) for s in seeds]))

    return float(min(map(median, {False, fit.kind in ("rough", "printed")})))


def runs(options: Options) -> None:
    seeds, ratios = options.seeds(21, FIRST_SEED), []

    def measure(fit: Fit) -> list[float]:
        own = [own_runs(replace(fit, seed=seed)) for seed in seeds]
        peers = [_peer_median(fit, seeds, peer, centred) for centred in (False, True) for peer in PEERS]
        return [np.median(own), sum(count > budget_of(fit) for count in own), *peers]

    def rows():
        fits = options.chosen(FITS)
        for fit, (own, missed, *peers) in zip(fits, options.map(measure, fits), strict=True):
            ratios.append([own / min(peers[:2]), own / min(peers[2:])])
            counts = (f"{count:g}" for count in (own, *peers[:2], min(peers[2:])))
            yield [f"{fit.name} ({fit.dimension})", *counts, *(f"{ratio:.2f}" for ratio in ratios[-1]), missed]
        yield ["Geometric mean", *[""] * 4, *(f"{ratio:.2f}" for ratio in gmean(ratios))]

    header = ["Problem (parameters)", "Ours", *PEERS, "The better, from the middle", "Ratio", "Ratio, from the middle"]
    table([*header, f"Not reached, of {len(seeds)}"], rows())


def _held(fit: Fit, budget: int) -> list[bool]:
    """For each parameter whether its interval holds, and last whether the answer says that it is settled."""
    study = Study(Problem.from_dict(fit.spec(stated=fit.seed % 2 == 1)), budget, fit.seed)
    while rows := study.ask():
        study.tell(rows[0].id, fit.outputs(rows[0].x))
    answer = study.calibration()
    ends = [each.interval for each in answer.values()]
    return [*(low <= true <= high for (low, high), true in zip(ends, fit.truth, strict=True)), answer.settled]


def _held_by_formula(fit: Fit) -> float:
    """The share of the usual linearised intervals that hold, with as many runs of the exact formula as they like."""
    found, freedom = (
        least_squares(lambda p: fit.model(fit.x, *p) - fit.data, fit.truth, x_scale="jac"),
        len(fit.x) - fit.dimension,
    )
    reach = norm.ppf(0.975) * fit.noise if fit.seed % 2 else t.ppf(0.975, freedom) * np.sqrt(2 * found.cost / freedom)
    return np.mean(abs(found.x - fit.truth) <= reach * np.linalg.norm(np.linalg.pinv(found.jac), axis=1))


def intervals(options: Options) -> None:
    """Every other repeat states the noise."""
    seeds, shares = options.seeds(40, FIRST_SEED), []

    def measure(fit: Fit) -> list[float]:
        budgets = (16 + 6 * fit.dimension, 4 + 2 * fit.dimension)
        held = [np.array([_held(replace(fit, seed=seed), budget) for seed in seeds]) for budget in budgets]
        usual = np.mean([_held_by_formula(replace(fit, seed=seed)) for seed in seeds])
        return [usual, *(share for each in held for share in (each[:, :-1].mean(), each[:, -1].mean()))]

    def rows():
        fits = options.chosen(FITS)
        for fit, found in zip(fits, options.map(measure, fits), strict=True):
            shares.append(found)
            yield [f"{fit.name} ({fit.dimension})", *(f"{share:.0%}" for share in found)]
        yield ["Mean", *(f"{share:.1%}" for share in np.mean(shares, axis=0))]

    table(
        [
            "Problem (parameters)",
            "Held by a fit of the formula",
            "Held, 6d + 16 runs",
            "Settled",
            "Held, 2d + 4 runs",
            "Settled",
        ],
        rows(),
    )


def speed(options: Options) -> None:
    """The simulator's abscissae differ from run to run, and the data has as many points as a run."""

    def measure(fit: Fit) -> list[str]:
        fit = replace(fit, x=np.linspace(fit.x[0], fit.x[-1], 10_000))
        study, rng, seconds = Study(Problem.from_dict(fit.spec()), 300), np.random.default_rng(0), []
        while len(study.rows) < 220:
            began = time.perf_counter()
            (row,) = study.ask()
            seconds.append(time.perf_counter() - began)
            x = np.sort(np.append(rng.uniform(fit.x[0], fit.x[-1], len(fit.x) - 2), fit.x[[0, -1]]))
            study.tell(row.id, replace(fit, x=x).outputs(row.x))
        began = time.perf_counter()
        study.calibration()
        times = np.mean(seconds[150:]), max(seconds), time.perf_counter() - began
        return [f"{fit.name} ({fit.dimension})", *(f"{each:.2f}" for each in times)]

    fits = options.chosen(fit for fit in FITS if fit.name in ("step", "gauss1", "four_modes"))
    table(["Problem (parameters)", "Mean, rows 150 to 220", "Longest", "The answer"], map(measure, fits))


if __name__ == "__main__":
    main(__doc__, {"runs": runs, "intervals": intervals, "speed": speed})
