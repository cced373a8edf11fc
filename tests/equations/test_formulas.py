"""The machine code of formulas. At eight or more points it has an exponential of its own."""

from decimal import Decimal, localcontext

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

import popfit as pf
from popfit.equations.parser import parse
from popfit.equations.systems import Formula

EXPONENTIALS = Formula((parse("exp(x)").expression, parse("exp(x) - 1").expression), ("x",), ())


def exponentials(x):
    return EXPONENTIALS.solve(np.array(x)[None, :, None], np.zeros((1, 0)))[0, :, 0]


def test_exponentials_are_right_to_the_last_digits():
    rng = np.random.default_rng(0)
    tiny = rng.choice([-1, 1], 500) * 10 ** rng.uniform(-30, 0, 500)
    seams = np.log(2) * (np.arange(-60, 60) + 0.5)
    x = np.concatenate([rng.uniform(-745, 709.7, 2000), rng.uniform(-3, 3, 2000), tiny, seams])
    with localcontext(prec=60):
        exact = np.array([[float(Decimal(v).exp() - less) for less in (0, 1)] for v in x])
    assert (np.abs(exponentials(x) - exact) <= [1, 2] * np.spacing(np.abs(exact))).all()


def test_exponentials_at_the_edges():
    x = [np.nan, np.inf, -np.inf, 1e300, -1e300, 709.78, 709.79, -745.1, -745.2, 5e-324, 0.0, -0.0]
    with np.errstate(over="ignore"):
        expected = np.column_stack([np.exp(x), np.expm1(x)])
    found = exponentials(x)
    np.testing.assert_allclose(found, expected, rtol=3e-16)
    assert np.signbit(found[-2:, 1]).tolist() == [False, True]


@settings(max_examples=25)
@given(st.integers(1, 40), st.integers(0, 1000))
def test_many_points_match_one_at_a_time(count, seed):
    texts = ("a*exp(-b*u)*tanh(v) + log(a/b)*max(u, b)", "v^a*(1 - exp(-b*u))", "a*b", "2")
    formula = Formula(tuple(parse(text).expression for text in texts), ("u", "v"), ("a", "b"))
    rng = np.random.default_rng(seed)
    points, sets = rng.uniform(0.1, 3, (3, count, 2)), rng.uniform(0.1, 3, (3, 2))
    singly = [formula.solve(points[:, [k]], sets, (0, 1)) for k in range(count)]
    assert formula.solve(points, sets, (0, 1)) == pytest.approx(np.hstack(singly), 1e-13, 1e-14)


@pytest.mark.parametrize("log_first", [-3, -370, -600])
def test_a_late_rise_keeps_its_derivatives(log_first):
    first, times = np.exp(log_first), np.arange(0.0, 640, 5)
    solved = pf.models.get("logistic")._solve(
        times[None], np.zeros(1), np.array([[first, 1.0, 1.0]]), (0, 1, 2)
    )[0, :, :, 0]
    share = expit(times + log_first - np.log1p(-first))
    by_log_first, by_k = share * (1 - share) / (1 - first), share**2 * -np.expm1(-times)
    expected = np.column_stack([share, by_log_first, times * share * (1 - share), by_k])
    assert solved * [1, first, 1, 1] == pytest.approx(expected, abs=1e-9)
