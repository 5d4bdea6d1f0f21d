"""`export`, `import`, `ask`, `tell` and `predict`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from surrogate_core.base.errors import InputError

from ..system.terminal import say
from .places import StorePath, StudyPath, store_of

if TYPE_CHECKING:
    from surrogate_core.spec.problem import Problem

    from ..tables.entries import Table
    from ..tables.reader import Purpose

TablePath = Annotated[
    Path, typer.Argument(metavar="TABLE", help="CSV, TSV, xlsx, JSON or Dakota tabular; - for standard input.")
]
Store = Annotated[str | None, typer.Option(help="A path or URL. Default: NAME.zarr beside the study file.")]
Output = Annotated[Path | None, typer.Option("-o", "--output", metavar="FILE", help="Default: standard output.")]
Format = Annotated[str | None, typer.Option(metavar="csv|tsv|json|xlsx", help="Default: as FILE's name ends, or csv.")]
Decimal = Annotated[str | None, typer.Option(metavar="point|comma", help="The decimal mark, where it is in doubt.")]
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's sheet, where several fit.")]
Ignore = Annotated[list[str] | None, typer.Option(metavar="TITLE", help="A column not to read. It may be repeated.")]


def export(
    store: StorePath,
    output: Output = None,
    format: Format = None,
    pareto: Annotated[bool, typer.Option("--pareto", help="Only the front, or the best design.")] = False,
    predicted: Annotated[bool, typer.Option("--predicted", help="The front according to the models.")] = False,
    recommended: Annotated[bool, typer.Option("--recommended", help="Only the design to build.")] = False,
    models: Annotated[bool, typer.Option("--models", help="The fitted models, as JSON.")] = False,
) -> None:
    """Write a study's table, its front, the design to build or its models."""
    from surrogate_core.data.columns import columns

    from ..store import read_store
    from ..store.summary import leaders
    from ..tables.overwriting import check_target
    from ..tables.predictions import models_json, predictions
    from ..tables.recommended import designs_table, recommended_table
    from ..tables.writer import deliver, format_for, write_table

    if models and (pareto or predicted or format not in (None, "json")):
        raise InputError("--models", "the models are one JSON file", "Leave out --pareto, --predicted and --format.")
    if recommended and (pareto or predicted or models):
        raise InputError("--recommended", "it is a table of its own", "Leave out --pareto, --predicted and --models.")
    format = format_for(format, output)
    study = read_store(store_of(store)).study()
    check_target(output, study)
    if models:
        deliver(models_json(study.models()), output)
    elif recommended:
        write_table(recommended_table(study), output, format, study.problem)
    elif predicted and not study.goal.several:
        raise InputError("--predicted", "a front needs two or more objectives", "Use --pareto, or `surrogate predict`.")
    elif predicted and study.problem.space.uncertain:
        write_table(designs_table(study.problem, study.predicted_pareto()), output, format, study.problem)
    elif pareto and study.problem.space.uncertain:
        remedy = "Use --predicted." if study.goal.several else "Use --recommended, or `surrogate status`."
        raise InputError("--pareto", "with uncertain variables, the best rows are only the luckiest", remedy)
    elif predicted:
        front = [design.x for design in study.predicted_pareto()]
        write_table(predictions(study.models(), front, curves=False), output, format, study.problem)
    elif pareto and not (study.problem.objectives or study.problem.constraints or study.problem.measured):
        raise InputError("--pareto", "no output is minimised or maximised, or matched to data", "Leave it out.")
    else:
        rows = leaders(study) if pareto else study.rows
        write_table(columns(study.problem, rows), output, format, study.problem)
        if pareto and not rows:
            say("No feasible design yet.")


def import_(
    study: StudyPath,
    table: TablePath,
    store: Store = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    ignore: Ignore = None,
) -> None:
    """Add earlier results. They cost no budget."""
    from ..exchange import has_store, import_table
    from ..store import foresee
    from ..studyfile import load

    studyfile = load(study)
    store = studyfile.store(store)
    problem = foresee(store, studyfile).problem
    import_table(studyfile, store, _read(table, problem, "import", decimal, sheet, ignore, has_store(store)))


def ask(
    study: StudyPath,
    count: Annotated[int, typer.Option("-n", metavar="N", help="How many designs.")] = 1,
    store: Store = None,
    output: Output = None,
    format: Format = None,
) -> None:
    """Propose designs to run by hand or elsewhere."""
    from ..exchange import ask_designs
    from ..studyfile import load
    from ..tables.writer import format_for

    studyfile = load(study)
    ask_designs(studyfile, studyfile.store(store), count, output, format_for(format, output))


def tell(
    study: StudyPath,
    table: TablePath,
    store: Store = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    replace: Annotated[bool, typer.Option("--replace", help="Correct stored results, by their eval_id.")] = False,
    ignore: Ignore = None,
) -> None:
    """Record the results of designs that `ask` gave."""
    from ..exchange import tell_table
    from ..store import foresee
    from ..studyfile import load

    studyfile = load(study)
    store = studyfile.store(store)
    results = _read(table, foresee(store, studyfile).problem, "tell", decimal, sheet, ignore, partial=True)
    tell_table(studyfile, store, results, replace)


def predict(
    store: Annotated[str, typer.Argument(metavar="STORE", help="The store, or a file from `export --models`.")],
    table: TablePath,
    output: Output = None,
    format: Format = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    ignore: Ignore = None,
) -> None:
    """Predict each output's mean and standard deviation at a table's designs."""
    from ..store import read_store
    from ..tables.overwriting import check_target
    from ..tables.predictions import predictions, read_models
    from ..tables.writer import format_for, write_table

    format = format_for(format, output)
    if output is not None and output.resolve() in (table.resolve(), Path(store).resolve()):
        raise InputError(str(output), "the predictions would replace their own input", "Name another file.")
    store = store_of(store)
    study = None if Path(store).is_file() else read_store(store).study()
    check_target(output, study)
    models = read_models(Path(store)) if study is None else study.models()
    designs = [entry.x for entry in _read(table, models.problem, "predict", decimal, sheet, ignore).entries]
    write_table(predictions(models, designs), output, format, models.problem)


def _read(
    path: Path,
    problem: "Problem",
    purpose: "Purpose",
    decimal: str | None,
    sheet: str | None,
    ignore: list[str] | None,
    partial: bool = False,
) -> "Table":
    from ..tables.reader import read_table

    table = read_table(path, problem, purpose, decimal, sheet, ignore or (), partial)
    for note in table.notes:
        say(note)
    return table


COMMANDS: dict[str, Callable[..., None]] = {
    "export": export,
    "import": import_,
    "ask": ask,
    "tell": tell,
    "predict": predict,
}
