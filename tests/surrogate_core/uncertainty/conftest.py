import pytest

from surrogate_core import Problem, Study


@pytest.fixture(scope="session")
def run():
    """`run(variables, outputs, simulate)` gives the finished study. A simulator that returns None has crashed."""

    def finished(variables, outputs, simulate, budget=60, slots=2, study=None, seed=0, **more):
        study = study or Study(Problem.from_dict({"variables": variables, "outputs": outputs, **more}), budget, seed)
        while not study.done:
            for row in study.ask(slots):
                result = simulate(**row.x)
                study.fail(row.id) if result is None else study.tell(row.id, result)
        assert not any(iteration.info.get("fallback") for iteration in study.iterations)
        return study

    return finished
