import math

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from surrogate_core import InputError
from surrogate_core.spec.logic import Vocabulary
from surrogate_core.spec.rules import parse_rule

VALUES = {"a": 1.25, "b": -3.0, "lambda": 2.0, "höhe": 0.5}


def residuals(text):
    return [float(rule.residual(VALUES)) for rule in parse_rule(text, Vocabulary(VALUES, {"alloy": ()}), "rules[0]")]


expressions = st.recursive(
    st.sampled_from(["a", "b", "2.0", ".5", "3e-1", "pi"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", " - ", "*", " / ", "**"]), inner).map("".join),
        inner.map("({})".format),
        inner.map("-{}".format),
        inner.map("sin({})".format),
        st.tuples(inner, inner, inner).map(lambda parts: "max({}, {}, {})".format(*parts)),
    ),
    max_leaves=10,
)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(expressions)
def test_arithmetic_agrees_with_python(text):
    try:
        expected = eval(text, {"sin": math.sin, "pi": math.pi, **VALUES})
    except (ArithmeticError, TypeError, ValueError):
        expected = None
    assume(isinstance(expected, float) and abs(expected) < 1e6)
    assert residuals(f"{text} <= a") == [pytest.approx(expected - VALUES["a"], rel=1e-6, abs=1e-6)]


@settings(derandomize=True, deadline=None, max_examples=500)
@given(st.one_of(st.text(max_size=30), st.text("ab12.e+-*/^%()<>=, minsqrt", max_size=30)))
@pytest.mark.slow
def test_any_text_is_a_rule_or_a_clear_error(text):
    try:
        outcome = len(residuals(text)) > 0
    except InputError as error:
        outcome = error.place == "rules[0]" and bool(error.remedy)
    assert outcome


def test_signs_chains_keywords_and_carets_mean_what_an_engineer_expects():
    assert residuals("a >= b") == [-4.25]
    assert residuals("b <= a <= lambda") == [-4.25, -0.75]
    assert residuals("2 * lambda^3 + höhe == 16") == [0.5]


def test_undefined_arithmetic_is_not_a_number_rather_than_an_exception():
    assert math.isnan(residuals("sqrt(b) <= 1")[0])
    assert residuals("9**9**9**9 <= a") == [math.inf]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a + lamda <= 1", "column 5"),
        ("a + lamda <= 1", "Did you mean 'lambda'"),
        ("a ! 1", "<=, >= or =="),
        ("a = 1", "<=, >= or =="),
        ("a + b", "<=, >= or =="),
        ("(a <= 1", "Close the bracket"),
        ("alloy == 1", "label"),
        ("sqrt(a, b) <= 1", "Give it 1"),
        ("1 <= 2", "no variable"),
        ("__import__('os') <= 1", "unknown function"),
        ("a.real <= 1", "unexpected '.'"),
        ("(" * 5000 + "a" + ")" * 5000 + " <= 1", "nesting"),
        ("-" * 5000 + "a <= 1", "nesting"),
        ("a" + " + a" * 10_000 + " <= 1", "longer than"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_rule_says_where_and_what_to_do(text, words):
    with pytest.raises(InputError) as error:
        residuals(text)
    assert words in str(error.value)


def test_a_long_flat_sum_is_no_nesting():
    assert residuals("a" + "+a" * 3999 + " <= 0") == [5000.0]
