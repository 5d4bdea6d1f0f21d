import pytest

from surrogate_core import Problem, Study


@pytest.fixture
def study():
    variables = {"z": {"lower": 0, "upper": 1}, "<b>": {"choices": ["<script>\x1b", "plain"]}}
    problem = Problem.from_dict({"variables": variables, "outputs": {"f": {"goal": "minimize", "at_most": 5}}})
    return Study(problem, 10, strategy="sobol")


def test_a_study_shows_where_it_stands(study):
    assert "No evaluations yet" in repr(study)
    study.add({"z": 0.5, "<b>": "plain"}, {"f": 9})
    assert "No feasible design yet" in repr(study)
    study.add({"z": 0.25, "<b>": "plain"}, {"f": 2})
    assert repr(study).splitlines()[1] == "Best design:"
    assert repr(study).splitlines()[-1].split() == ["1", "0.25", "plain", "2"]


def test_names_and_choices_stay_text(study):
    study.add({"z": 0.5, "<b>": "<script>\x1b"}, {"f": 1})
    assert "<th>&lt;b&gt;</th>" in study._repr_html_()
    assert "<script>" not in study._repr_html_()
    assert "\x1b" not in repr(study)


def test_the_data_frame_has_every_row_and_nan_for_missing_outputs(study):
    done, failed, _ = study.ask(3)
    study.tell(done.id, {"f": 1.5})
    study.fail(failed.id, "diverged")
    frame = study.to_dataframe()
    assert list(frame.columns[:5]) == ["eval_id", "z", "<b>", "f", "eval_status"]
    assert list(frame["eval_status"]) == ["done", "failed", "pending"]
    assert list(frame["f"].isna()) == [False, True, True]
    assert (frame["z"][0], frame["f"][0], frame["eval_message"][1]) == (done.x["z"], 1.5, "diverged")
