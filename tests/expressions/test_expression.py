import math
import pickle
import random

import numpy as np
import pandas as pd
import pytest

from msm_cli.errors import InputError
from msm_cli.expressions.evaluate import evaluate
from msm_cli.expressions.expression import Expression, parse

NAN, INF = math.nan, math.inf
COLUMNS = {
    "x": np.array([-1.0, 0.0, 2.0, NAN]),
    "blank": np.full(4, NAN),
    "dx": pd.Categorical(["IHD", " IDC ", "ihd", None]),
    "code": pd.Categorical(["1", "3.0", "10", None], categories=["1", "10", "3.0", "unused"]),
    "day": pd.Categorical(["2001-05-01", "2003-01-01", "1999-12-31", None]),
    "odd name": np.arange(4.0),
    "first(x + 1)": np.full(4, 7.0),
    "k": 2.0,
    "sex": "F",
}


def value(text):
    return evaluate(parse(text), COLUMNS.__getitem__, 4)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-k ** 2 + 2 ** -1", [-3.5] * 4),
        ("x ** 0", [1, 1, 1, NAN]),
        ("x – 1", [-2, -1, 1, NAN]),
        ("1 ** x", [1, 1, 1, NAN]),
        ("-1 < x <= 2", [0, 1, 1, NAN]),
        ("x or true", [1, 1, 1, 1]),
        ("x or 0", [1, 0, 1, NAN]),
        ("x and false", [0, 0, 0, 0]),
        ("1 and x", [1, 0, 1, NAN]),
        ("not x", [0, 1, 0, NAN]),
        ("5 if x >= 0 else blank", [NAN, 5, 5, NAN]),
        ("0 if missing(x) else x", [-1, 0, 2, 0]),
        ("min(x, 1, k)", [-1, 0, 1, NAN]),
        ("x not in [0, -1,]", [0, 0, 1, NAN]),
        ("`odd name` − first( x+1 )", [-7, -6, -5, -4]),
        ("dx == 'IHD'", [1, 0, 0, NAN]),
        ('dx in [“IDC”, "other"]', [0, 1, 0, NAN]),
        ("missing(dx)", [0, 0, 0, 1]),
        ("sex != 'M'", [1, 1, 1, 1]),
        ("code == 3", [0, 1, 0, NAN]),
        ("code > 2", [0, 1, 1, NAN]),
        ("code > '2'", [0, 1, 1, NAN]),
        ("x == '2'", [0, 0, 1, NAN]),
        ("blank == 'IHD'", [NAN] * 4),
        ("day >= '2001-05-01'", [1, 1, 0, NAN]),
        ("log(x)", [INF, -INF, math.log(2), NAN]),
        ("x / x", [1, INF, 1, NAN]),
        # What is undefined must not turn into an ordinary number further on, unless it is never needed.
        ("log(x) > 0", [INF, 0, 1, NAN]),
        ("exp(-sqrt(x) * 0)", [INF, 1, 1, NAN]),
        ("min(sqrt(x), 0)", [INF, 0, 0, NAN]),
        ("missing(sqrt(x))", [INF, 0, 0, 1]),
        ("1 if sqrt(x) else 2", [INF, 2, 1, NAN]),
        ("log(x) if x > 0 else 0", [0, 0, math.log(2), NAN]),
        ("x > 0 and log(x) > 0", [0, 0, 1, NAN]),
    ],
)
def test_values(text, expected):
    result = value(text)
    assert result.dtype == np.float64
    np.testing.assert_allclose(result, expected, rtol=1e-15)


def test_text_results_are_categorical_with_sorted_levels():
    bands = value("'low' if x < 0 else 'zero' if x == 0 else 'high'")
    assert list(bands.categories) == ["high", "low", "zero"]
    assert list(bands.codes) == [1, 2, 0, -1]
    assert list(value("sex")) == ["F"] * 4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("dx + 1", "dx holds text, such as 'IHD'"),
        ("code * 2", "such as '1'"),
        ("dx == 1", "such as 'IHD', but 1 is a number"),
        ("x == 'a'", "x holds numbers, such as -1"),
        ("dx < 'J'", "no order"),
        ("dx and x", 'dx == "IHD"'),
        ("'a' if x else 1", "one branch"),
        ("'a' if sqrt(x) else 'b'", "undefined"),
    ],
)
def test_text_and_numbers_do_not_mix(text, words):
    with pytest.raises(InputError) as caught:
        value(text)
    assert text in str(caught.value)
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "Expected a number"),
        ("x = 1", "=="),
        ("x ^ 2", r"\*\*"),
        ("a & b", "'and'"),
        ("donor age > 1", "backticks"),
        ("__import__('os')", "Unknown function '__import__'"),
        ("lg(x)", "Did you mean 'log'"),
        ("log(x, 2)", "one argument"),
        ("max(x)", "two or more"),
        ("max(a", "in quotes"),
        ("x == 'a", "never closed"),
        ("a if b", "else"),
        ("x in [1] + 2", "brackets"),
        ("2 * not x + 1", "brackets"),
        ("not--not-x", "brackets"),
        ("q(a, b)", "'equals' only"),
        ("`first(x)`", "cannot name"),
        ("1e999", "too large"),
        ("x ** 101", "at most 100"),
        ("(" * 2000 + "x" + ")" * 2000, "too big"),
        ("-" * 4000 + "x", "too big"),
        ("x" + "+x" * 2000, "too big"),
        ("x" + "<x" * 2000, "too big"),
        ("x" * 5001, "5,000 characters"),
        ("first(last(first(last(x))))", "3 deep"),
    ],
    ids=lambda argument: argument[:20],
)
def test_unreadable(text, words):
    with pytest.raises(InputError, match=words):
        parse(text)


def test_names_and_aggregates():
    expression = parse("years - first( years ) + last(a.b*(k+first(`c d`)))")
    assert expression.names == {"years", "first(years)", "last(a.b * (k + first(`c d`)))"}
    assert expression.aggregates["first(years)"] == ("first", parse("years"))
    assert expression.all_names == {"years", "a.b", "k", "c d"}
    assert pickle.loads(pickle.dumps(expression)) == expression


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("abs(t - 1) > 2", ["t - 1", "abs(t - 1) - 2"]),
        ("max(t, 1, u)", ["t - 1", "max(t, 1) - u"]),
        ("t in [1, 'a', 2] and dx == 'IHD'", ["t - 1", "t - 2"]),
        ("1 if t - 3 else (u or not t > 1)", ["t - 1", "u", "t - 3"]),
        ("('a' if t > 1 else 'b') == dx", ["t - 1"]),
        ("first(t > 1) * t", []),
    ],
)
def test_switches(text, expected):
    assert [switch.text for switch in parse(text).switches()] == expected


@pytest.mark.parametrize(
    ("text", "step", "singular"),
    [
        ("x * (t > 2)", True, False),
        ("x if t else log(x)", True, False),
        ("t if x else 0", False, False),
        ("max(t, 2) ** 2 / x", False, False),
        ("2 ** t", False, False),
        ("log(first(t))", True, False),
        ("sqrt(t + 1)", False, True),
        ("x / t", False, True),
        ("t ** 0.5", False, True),
        ("t ** -2", False, True),
        ("t ** k", False, True),
    ],
)
def test_shape_in_time(text, step, singular):
    assert parse(text).is_step_in({"t"}) == step
    assert parse(text).may_be_singular_in({"t"}) == singular


def test_substitution_keeps_grouping_and_stays_out_of_aggregates():
    assert parse("a * first(a)").substitute({"a": parse("b + 1")}).text == "(b + 1) * first(a)"


def random_text(rng, depth):
    """Valid in Python too, with few brackets, so that precedence matters."""
    if depth == 0:
        return rng.choice(["a", "b", "2", "0.5", "3e0", "-a"])
    forms = ["{} + {}", "{} - {}", "{} * {}", "{} / {}", "{} ** 2", "-{}", "({})", "({} < {})", "({} >= {} != {})"]
    forms += ["({} if {} else {})", "min({}, {})", "abs({})", "(not {})", "({} > 1 or {} > 1 and not {} == 2)"]
    return rng.choice(forms).format(*(random_text(rng, rng.randrange(depth)) for _ in range(3)))


def test_agrees_with_python_and_with_its_own_canonical_text():
    rng, names, compared = random.Random(1), {"a": 1.5, "b": -4.0}, 0
    for _ in range(1500):
        expression = parse(text := random_text(rng, 4))
        assert parse(Expression.of(expression.tree).text) == expression
        try:
            expected = float(eval(text, dict(names)))
        except (ZeroDivisionError, OverflowError):
            continue
        assert evaluate(expression, names.get, 1)[0] == pytest.approx(expected, rel=1e-12), text
        compared += 1
    assert compared > 1200


def test_any_text_gives_a_column_or_an_input_error():
    words = ["x", "dx", "code", "k", "sex", "blank", "1", "'a'", "'1'"] * 3 + list("+-*/<()[],'`.\0é")
    words += ["==", "**", "and", "or", "not", "in", "if", "else", "log(", "min(", "missing("]
    rng, results = random.Random(2), 0
    for _ in range(10_000):
        try:
            expression = parse(" ".join(rng.choices(words, k=rng.randint(1, 7))))
            assert len(evaluate(expression, lambda name: COLUMNS.get(name, 1.0), 4)) == 4
            results += 1
        except InputError:
            pass
    assert results > 500
