"""The ask/tell engine that the flows, the command and the benchmarks all drive."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from importlib import import_module
from itertools import zip_longest
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from . import notebook
from .analysis import accuracy
from .base import limits
from .base.arrays import Floats, Value
from .base.errors import InputError, number, table, whole
from .base.plain import plain
from .base.threads import threads_for
from .data.history import IMPORTED, History, Iteration, Ledger, Row, is_partial
from .data.initial import INITIAL, Initial
from .data.pareto import front
from .data.results import amended, finished
from .goals import Front, RobustDesign, RobustFront, goal_of, goal_of_rows
from .sampling.gate import Gate
from .sampling.repair import check_rules
from .spec.gradients import read_gradients
from .spec.outputs import check_form, read_outputs
from .spec.problem import Problem
from .spec.variables import middle
from .strategies import parse_strategy
from .strategies.fallback import EXHAUSTED, FILLED, propose
from .strategies.protocol import CONFIRMATION, Context, Proposal
from .strategies.stopping import parse_stop

if TYPE_CHECKING:
    from .analysis.advice import Advice
    from .analysis.gradients import GradientUse
    from .analysis.levels import Level
    from .analysis.predicted_front import Predicted
    from .analysis.recommendation import Recommendation
    from .analysis.sensitivity import Indices
    from .calibration.answer import Calibration
    from .surrogates.models import Models
    from .uncertainty.answer import Uncertainty

SPENT = "the budget is spent"


class Study:
    """Proposes designs and takes their results, in any order. It lives in memory only.

    At the prompt and in a notebook, a study shows its counts and its best design or front as a table, and any
    recommendation that differs from that.

    Args:
        problem: What may vary and what is wanted.
        budget: The number of evaluations, failed ones included and added ones not. With `levels` it counts runs of the
            last level, and the others by their share of its cost.
        seed: The same seed and the same results give the same study.
        strategy: A strategy's name, or a dict of `name` and options.
        stop: The keys of the study file's `[stop]` table.
        initial: Designs to run first, as a list of dicts. A variable that is left out takes its middle. The first
            design is the baseline.
    """

    def __init__(
        self,
        problem: Problem,
        budget: int,
        seed: int = 0,
        strategy: str | Mapping[str, Any] = "auto",
        stop: Mapping[str, Any] | None = None,
        initial: Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        if not isinstance(problem, Problem):
            raise InputError("problem", f"got a {type(problem).__name__}", "Pass Problem.from_dict(...).")
        self.problem = problem
        self.budget = whole(budget, "budget", least=1)
        if self.budget > limits.ROWS:
            raise InputError("budget", f"{self.budget} is over the limit of {limits.ROWS}", "Lower it.")
        self.seed = whole(seed, "seed", least=0)
        self.goal = goal_of(problem)
        self.strategy_name, self._strategy = parse_strategy(strategy, self.goal)
        self.stop = parse_stop(stop, self.goal)
        check_rules(problem)
        self.initial = Initial.parse(problem, initial)
        self.initial.check()
        self._begun = False
        self.iterations: list[Iteration] = []
        self._ledger = Ledger(problem)
        self._gate = Gate(problem)
        self._state: dict[str, Any] = {}
        self._measured: Mapping[str, Any] = {}
        self._verdict: str | None = None
        self._progress: dict[str, Any] | None = None
        self._models: Models | None = None
        self._calibration: Calibration | None = None
        self._recommended: list[Recommendation | None] = []
        self._uncertainty: Uncertainty | None = None
        self._advice: Advice | None = None

    def ask(self, count: int = 1) -> list[Row]:
        """Up to `count` new pending rows. Fewer, or none, while the strategy must wait or once the study stops."""
        count = min(whole(count, "count", least=0), self.remaining)
        if not count or self.stop_reason is not None:
            return []
        known, iteration = len(self.rows), self.iterations[-1].number + 1 if self.iterations else 1
        for x in self._due()[:count]:
            if self.remaining:
                self._append(Row(len(self.rows), x, iteration=iteration, origin=INITIAL))
        history, proposal = self.history, Proposal(self.history.u[:0], ())
        if left := min(count - (len(history) - known), self.remaining):
            with threads_for(int(history.done.sum())):
                proposal = propose(self._strategy, self._context(), self._state, left)
        self._verdict = proposal.stop
        if (total := len(history) + len(proposal.points)) == known:
            return []
        self._measured = progress = self.progress()
        if proposal.state is not None and len(proposal.points):
            self._state = plain(proposal.state.write())
        self.iterations.append(
            Iteration(iteration, self.strategy_name, total, plain(proposal.info), self._state, progress)
        )
        for u, origin, level in zip_longest(proposal.points, proposal.origins, proposal.levels):
            repeated = self._gate.rows_of(u[None])[0] if origin == CONFIRMATION else -1
            x = dict(self.rows[repeated].x) if repeated >= 0 else self.problem.space.decode(self._gate.finished(u))
            if level is not None and (levels := self.problem.space.fidelity):
                x[levels.name] = levels.values[level]
            self._append(Row(len(self.rows), x, iteration=iteration, origin=str(origin)))
        return [replace(row, x=dict(row.x)) for row in self.rows[known:]]

    def fill(self, count: int = 1) -> list[Row]:
        """Up to `count` new pending rows that fill the space, for a caller that cannot wait for the strategy."""
        known, context = len(self.rows), self._context()
        points = context.spread(min(whole(count, "count", least=0), context.remaining))
        designs = (self.problem.space.decode(self._gate.finished(u)) for u in points)
        self.restore(Row(known + i, x, origin=FILLED) for i, x in enumerate(designs))
        return [replace(row, x=dict(row.x)) for row in self.rows[known:]]

    def tell(self, id: int, outputs: Mapping[str, Any], seconds: float | None = None) -> Row:
        """Give a pending row its outputs, and return the finished row.

        An output that is missing or not a finite number fails the row with that reason, and the row keeps the others.
        Formulas are computed. A misspelt key, or a list in place of a dict, raises `InputError` and leaves the row
        pending. The derivatives of an output `drag` with `gradient = true` come as a dict under `drag_gradient`.
        `seconds` is how long the run took, from which `levels` without `costs` get theirs.
        """
        row = self._pending(id)
        if seconds is not None:
            if (seconds := number(seconds, "seconds")) < 0:
                raise InputError("seconds", f"got {seconds}", "Give the run's duration, which is 0 or more.")
            row = replace(row, seconds=seconds)
        return self.record(self._finished(row, outputs))

    def fail(self, id: int, message: str = "failed") -> Row:
        """Mark a pending row as a design that the simulator cannot evaluate."""
        return self.record(replace(self._pending(id), status="failed", message=str(message)))

    def add(self, x: Mapping[str, Any], outputs: Mapping[str, Any]) -> Row:
        """Add a result from elsewhere. It costs no budget, and outside the bounds or rules it is never the best."""
        row = self._finished(Row(len(self.rows), self.problem.space.read(x), origin=IMPORTED), outputs)
        self.restore([row])
        return row

    def amend(self, id: int, outputs: Mapping[str, Any]) -> Row:
        """Give a finished row outputs that it lacks, such as one that was added later. What it has does not change."""
        if (row := self._row(id)).status == "pending":
            raise InputError(f"evaluation {id}", "it has no result yet", "Use tell().")
        names, curves = self.problem.output_names, self.problem.curves
        given = table(outputs, "outputs", (*names, *curves.values()))
        values = read_outputs([name for name in names if name in given], given, curves)[0]
        self._ledger.update(new := amended(self.problem, row, values))
        if is_partial(self.problem, row) and not is_partial(self.problem, new):
            self._gate.reopen(np.where((self.history.partial | self.history.coarse)[:, None], np.nan, self.history.u))
        self._changed()
        return new

    def record(self, row: Row) -> Row:
        """Replace a pending row with its finished form, as the flows do to keep its times."""
        self._pending(row.id)
        self._ledger.update(row)
        self._changed()
        return row

    def restore(self, rows: Iterable[Row], iterations: Iterable[Iteration] = (), afresh: bool = False) -> None:
        """Take stored rows and iterations back, to go on where they end.

        `afresh` is for results or a problem that have changed since: nothing the iterations learnt is carried on.
        """
        for row in rows:
            if row.id != len(self.rows):
                raise InputError("rows", f"expected id {len(self.rows)}, got {row.id}", "Pass all rows in order.")
            self._append(row)
        iterations = list(iterations)
        self.iterations += iterations
        if afresh:
            self._state, self._measured = {}, {}
        elif iterations:
            last = iterations[-1]
            self._state = last.state if last.strategy == self.strategy_name else {}
            self._measured = last.progress
        self._changed()

    @property
    def rows(self) -> Sequence[Row]:
        """Every row, in order of id."""
        return self._ledger.rows

    @property
    def history(self) -> History:
        return self._ledger.history

    @property
    def pending(self) -> list[Row]:
        """The rows that have no result yet."""
        return [self.rows[i] for i in np.flatnonzero(self.history.pending).tolist()]

    @property
    def spent(self) -> float:
        """How much of the budget is used, pending rows included. With `levels` it is in runs of the last level."""
        return self.history.spent

    @property
    def remaining(self) -> int:
        """How many more rows the budget lets `ask` give, at most. With `levels`, one of them is of the last level."""
        spare = round(self.budget - self.spent - 1, 9)
        return 0 if spare < 0 else min(1 + int(round(spare / min(self.history.costs), 6)), limits.ROWS)

    @property
    def stop_reason(self) -> str | None:
        """Why `ask` gives no more rows, or None."""
        history = self.history
        if self.stop.target is not None or self.stop.stall or self.stop.error:
            measured = [iteration.progress for iteration in self.iterations] if self.stop.error else []
            if reason := self.stop.reason(self.goal, history, [*measured, self.progress()]):
                return reason
        if not self.remaining:
            return SPENT
        size = self.problem.space.size
        taken = history.allowed & ~history.partial & ~history.coarse
        if len(history) >= size and len(np.unique(history.u[taken], axis=0)) >= size:
            return EXHAUSTED
        return self._verdict

    @property
    def done(self) -> bool:
        """Whether the study has stopped and has every result."""
        return not self.history.pending.any() and self.stop_reason is not None

    def progress(self) -> dict[str, Any]:
        """The counts `done` and `failed`, any `cost` of levels, and `best`, `hypervolume`, `misfit` or `models`."""
        if self._progress is None:
            history, earlier = self.history, self._measured
            counts = {"done": history.succeeded.sum(), "failed": history.failed.sum()}
            with threads_for(int(counts["done"])):
                modelling = self._strategy.modelling(self.problem, history, self._state)
                measured = self.goal.progress(history, earlier) | accuracy.progress(
                    self.problem, history, earlier, *modelling
                )
            cost = {"cost": history.of(~history.pending).spent} if history.lower else {}
            self._progress = plain(counts | cost | measured)
        return self._progress

    def best(self) -> Row | None:
        """The best feasible, simulated row. It is None while no row is feasible, and if there is nothing to rank by.

        With several objectives it raises `InputError`: use `pareto`.
        """
        if (goal := goal_of_rows(self.problem)).several:
            raise InputError("best()", "the study has several objectives", "Use pareto().")
        return next((self.rows[i] for i in goal.answer(self.history).ids), None)

    def baseline(self) -> Row | None:
        """The row of the first of the `initial` designs, or None if there is none yet."""
        return next(iter(self.initial.rows_among(self.rows)), None)

    def recommend(self) -> "Recommendation | None":
        """The design to build, with `x`, `outputs` and `std`.

        If the objective and the limits are exact, it is the design of `best`. If one is noisy, or the models find it
        rough, the best row is also the luckiest. The models then choose the best design that keeps all limits with a
        probability of 95%, which may lie near a simulated one. If no design is that safe, it is among the safest, and
        its `confident` is false. It is None while no row is feasible and no design has a chance of 5% to be.
        With `goal = "match"` and a rough simulator, it has the values of `calibration`.

        With uncertain variables it is the best design that keeps every `risk`, and its `uncertainty` has the risks.
        It is None if no variable is chosen, if there is nothing to choose by, and before there are models.

        With several objectives it raises `InputError`: use `pareto`.
        """
        from .analysis.recommendation import recommend, recommend_fit
        from .analysis.robust import robust_design

        if self.goal.several:
            raise InputError("recommend()", "the study has several objectives", "Use pareto() or predicted_pareto().")
        if not self._recommended and self.problem.space.uncertain:
            with threads_for(0):
                wanted = isinstance(self.goal, RobustDesign)
                self._recommended = [robust_design(self.problem, self.history) if wanted else None]
        if not self._recommended:
            with threads_for(int(self.history.done.sum())):
                self._recommended = [
                    recommend_fit(self.problem, self.best(), self.advice().calibration, self.models)
                    if self.problem.measured
                    else recommend(self.problem, self.history, self.rows, self.best(), self.models)
                ]
        return deepcopy(self._recommended[0])

    def calibration(self) -> "Calibration":
        """The parameters that fit the data best, by variable, each with `value`, `std` and its 95% `interval`.

        Read its `notes`: they name what the data cannot determine, and a misfit that noise does not explain. It
        raises `InputError` unless an output has `goal = "match"` and there are more results than variables.
        """
        from .calibration.inference import calibrate

        if not self.problem.measured:
            raise InputError("calibration()", 'no output has goal = "match"', "Give one that goal, and its `data`.")
        if self._calibration is None:
            with threads_for(0):
                self._calibration = calibrate(self.problem, self.history, self.rows, self.seed)
        return self._calibration

    def uncertainty(self, design: Mapping[str, Any] | None = None) -> "Uncertainty":
        """How each output scatters: its `mean`, `std`, `quantile(q)` and the `probability` of breaking its limits.

        Each has a 95% interval. If any variable is chosen, they are those of `design`, or else of `recommend()`.
        Read its `notes`. It raises `InputError` unless a variable is uncertain and three runs are done.
        """
        from .analysis.robust import uncertainty_at

        problem, spent = self.problem, not self.remaining and not self.history.pending.any()
        if not problem.space.uncertain:
            raise InputError("uncertainty()", "no variable is uncertain", "Give one a `distribution` or a `std`.")
        found = self.recommend() if design is None and not self.goal.several else None
        if found is not None and found.uncertainty is not None:
            return found.uncertainty
        with threads_for(0):
            if design is not None:
                return uncertainty_at(problem, self.history, design, spent)
            if self._uncertainty is None:
                self._uncertainty = uncertainty_at(problem, self.history, None, spent)
        return self._uncertainty

    def advice(self, patient: bool = False) -> "Advice":
        """The scatter and the recommendation as the views show them. A failure of the models is told, not raised."""
        from .analysis.advice import advise, advise_on_fit, advise_under_uncertainty

        if self.problem.space.uncertain:
            self._advice = self._advice or advise_under_uncertainty(self.problem, self._under_uncertainty)
            return self._advice
        if self.problem.measured:
            return advise_on_fit(self.problem, self.calibration)
        return advise(self.problem, self.history, self.models, None if self.goal.several else self.recommend, patient)

    def levels(self) -> "list[Level]":
        """Each of the `levels`, from coarse to fine, with its `cost`, its `runs` and a `verdict` on its use."""
        from .analysis.levels import levels_of

        with threads_for(len(self.rows)):
            return levels_of(self.problem, self.history)

    def gradients(self) -> "dict[str, GradientUse]":
        """For each output with `gradient = true`, how many `rows` have derivatives, and whether they are `trusted`."""
        from .analysis.gradients import gradient_uses

        return gradient_uses(self.problem, self.history)

    def pareto(self) -> list[Row]:
        """The feasible, simulated rows that no other dominates, in order of the first objective."""
        return [self.rows[i] for i in front(self.problem, self.history).tolist()]

    def models(self) -> "Models":
        """A model of each output, fitted to the done rows."""
        from .surrogates.models import Models

        if self._models is None:
            self._models = Models.fit(self.problem, self.history, self._strategy, self._state)
        return self._models

    def predict(
        self, designs: Sequence[Mapping[str, Any]], of: Literal["mean", "run"] = "mean", at: Any = None
    ) -> dict[str, tuple[Floats, Floats]]:
        """The means and standard deviations of each output at the designs, as `Models.predict` gives them.

        A curve's arrays have a column for each of `models().abscissae[name]`, or for each place in `at`.
        It warns of penalty values that were left out, and of models whose error cannot be known.
        """
        for caveat in self.models().caveats:
            warnings.warn(caveat, stacklevel=2)
        return self.models().predict(designs, of, at)

    def predicted_pareto(self) -> "list[Predicted]":
        """The front according to the models, as items with `x`, `outputs` and `std`. None has been simulated.

        With uncertain variables, the objectives count with their `spread`, every `risk` is kept, and each item has its
        `uncertainty`.
        """
        from .analysis.predicted_front import predicted_front
        from .analysis.robust import robust_front

        if isinstance(self.goal, RobustFront):
            with threads_for(0):
                return robust_front(self.problem, self.history)
        if not isinstance(self.goal, Front):
            raise InputError("predicted front", "it needs two or more objectives", "Use best(), or predict().")
        return predicted_front(self.models(), self.history, self.seed)

    def sensitivity(self, design: Mapping[str, Any] | None = None) -> "dict[str, dict[str, Indices]]":
        """Sobol indices from the models, by output and variable.

        Each has `first` and `total`, with their 95% intervals in `first_interval` and `total_interval`.
        With uncertain variables they are those of the scatter, at the same `design` as in `uncertainty`. Correlations
        change their meaning, which a warning explains.
        """
        from .analysis.sensitivity import CORRELATED, sobol_indices, uncertain_indices

        if self.problem.space.uncertain or design is not None:
            found = self.uncertainty(design)
            if self.problem.correlations:
                warnings.warn(CORRELATED, stacklevel=2)
            with threads_for(0):
                return {name: uncertain_indices(each.statistics, self.seed) for name, each in found.items()}
        return {name: sobol_indices(self.problem, model, self.seed) for name, model in self.models().by_output.items()}

    def to_dataframe(self) -> Any:
        """Every row as a pandas DataFrame, with the columns of an exported table."""
        from .data.columns import columns

        return import_module("pandas").DataFrame(columns(self.problem, self.rows))

    def __repr__(self) -> str:
        return notebook.text(self.goal, self.rows, self.history, self._settings, self.advice())

    def _repr_html_(self) -> str:
        return notebook.html(self.goal, self.rows, self.history, self._settings, self.advice())

    @property
    def _settings(self) -> str:
        return f"budget {self.budget}, strategy {self.strategy_name}"

    def _under_uncertainty(self) -> "Advice":
        from .analysis.advice import Advice
        from .analysis.robust import advise_on_front

        if isinstance(self.goal, RobustFront):
            with threads_for(0):
                return advise_on_front(self.problem, self.history)
        if (decided := self.problem.space.decided) and not isinstance(self.goal, RobustDesign):
            found = self.uncertainty({v.name: middle(v) for v in decided})
            return Advice(self.problem, withheld="The statistics are those of the middle design.", uncertainty=found)
        return Advice(self.problem, uncertainty=self.uncertainty(), design=self.recommend())

    def _context(self) -> Context[Any]:
        history, first = self.history, self._strategy.state_type()
        rng = np.random.default_rng([self.seed, len(history)])
        self._gate.focus(history)
        return Context(self.goal, history, first, self.budget, self.seed, rng, self._gate, self.stop)

    def _due(self) -> list[dict[str, Value]]:
        """The initial designs that have no row yet. Once there are none, the rows are not searched again."""
        due = [] if self._begun else self.initial.due(self.rows)
        self._begun = not due
        return due

    def _row(self, id: int) -> Row:
        if not isinstance(id, int | np.integer) or not 0 <= id < len(self.rows):
            raise InputError(f"evaluation {id!r}", "the study has no such row", "Use an id that ask() gave.")
        return self.rows[id]

    def _pending(self, id: int) -> Row:
        if (row := self._row(id)).status != "pending":
            raise InputError(f"evaluation {id}", f"it is already {row.status}", "Use add() for a repeated run.")
        return row

    def _finished(self, row: Row, outputs: object) -> Row:
        problem = self.problem
        others = (*problem.space.names, *problem.formulas, *problem.gradient_keys.values())
        check_form(problem.simulated_names, outputs, others, problem.curves)
        values, fault = read_outputs(problem.simulated_names, outputs, problem.curves)
        return finished(problem, replace(row, gradients=read_gradients(problem, outputs)), values, fault or None)

    def _append(self, row: Row) -> None:
        """A design may be run again if its row is coarse or lacks a wanted output, so the gate gets no place for it."""
        u, levels = self._ledger.append(row), self.problem.space.fidelity
        again = is_partial(self.problem, row) or (levels and row.x[levels.name] != levels.constant)
        self._gate.remember(np.full(len(u), np.nan) if again else u)

    def _changed(self) -> None:
        self._verdict = self._progress = self._models = self._calibration = self._uncertainty = self._advice = None
        self._recommended = []
