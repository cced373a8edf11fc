import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import popfit as pf
from popfit.equations.parser import MAX_LENGTH, parse
from popfit.equations.systems import Formula


def value(text, **values):
    formula = Formula((parse(text).expression,), (), tuple(values))
    return formula.at(np.array([list(values.values())]))[0, 0, 0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x^2 + 1", 1.18),
        ("-x**2", -0.09),
        ("1/2*x", 0.15),
        ("1e3*x + 2.E-1", 300.2),
        ("x^-2", 1 / 0.09),
        ("sqrt(x) + x^(1/3)", 0.3**0.5 + 0.3 ** (1 / 3)),
        ("log10(x) + log2(x) + ln(x)", math.log10(0.3) + math.log2(0.3) + math.log(0.3)),
        ("sin(pi*x)*tan(x)/cosh(x)", math.sin(0.3 * math.pi) * math.tan(0.3) / math.cosh(0.3)),
        ("arctan(x) + acos(x) + tanh(x)", math.atan(0.3) + math.acos(0.3) + math.tanh(0.3)),
        ("abs(0.1 - x) + min(x, 1) + max(x, 1)", 1.5),
        ("(1 - exp(-1e-15*x))*1e15", 0.3),
    ],
)
def test_arithmetic(text, expected):
    assert value(text, x=0.3) == pytest.approx(expected, rel=1e-14)


def test_names_that_others_reserve_are_plain_names():
    names = parse("E*I + e - lambda*gamma + µ*`adult females`").names
    assert names == ("E", "I", "e", "lambda", "gamma", "µ", "adult females")
    assert value("E*I + e", E=2.0, I=3.0, e=4.0) == 10


@pytest.mark.parametrize(
    "text",
    ["", "r*N*(1-N/K", "2r", "N' = r*N", "a.b", "a[0]", "'a'", "a if b else c", "a < b", "a # b",
     "exp(a, b)", "r(1-N)", "9^9^9^9", "1/0", "a/0", "sqrt(-1)", "1j*a", "1e999*a", "True",
     "((((a+a)^16)^16)^16)^16", "-" * 5000 + "a", "(" * 500 + "a" + ")" * 500,
     "a" * (MAX_LENGTH + 1)],
    ids=lambda text: text[:24],
)  # fmt: skip
def test_bad_equations_are_refused(text):
    with pytest.raises(pf.ModelError, match="equation"):
        parse(text)


def test_an_equation_never_runs(tmp_path):
    marker = tmp_path / "ran"
    for text in (f"open({str(marker)!r}, 'w')", f"__import__('os').mkdir({str(marker)!r})"):
        with pytest.raises(pf.ModelError):
            pf.Curve(text)
    assert not marker.exists()


def test_a_mistyped_function_gets_a_suggestion():
    with pytest.raises(pf.ModelError, match="Did you mean 'exp'"):
        parse("expp(a)")


TOKENS = [*"+-*/^(),. `#'", "a", "t", "0", "1", "2", "0.5", "1e308", "exp(", "log(", "max(", "abs("]
EXPRESSIONS = st.recursive(
    st.sampled_from(["a", "b", "t", "0", "1", "2", "-1", "0.5", "pi", "1e300"]),
    lambda inner: (
        st.builds("({}){}({})".format, inner, st.sampled_from("+-*/^"), inner)
        | st.builds(
            "{}({})".format,
            st.sampled_from(["exp", "log", "sqrt", "abs", "sin", "tan", "asin"]),
            inner,
        )
        | st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), inner, inner)
    ),
    max_leaves=6,
)


@settings(max_examples=400)
@given(
    st.text(max_size=30) | st.lists(st.sampled_from(TOKENS), max_size=12).map("".join) | EXPRESSIONS
)
def test_any_text_compiles_or_raises_a_model_error(text):
    try:
        expression, names = parse(text)
        formula = Formula((expression,), (), names)
        out = formula.at(np.full((1, len(names)), 0.7), tuple(range(len(names))))
    except pf.ModelError:
        return
    assert out.shape == (1, 1 + len(names), 1)
