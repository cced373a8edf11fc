import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar

import popfit as pf

get = pf.models.get
TIMES = np.arange(13.0)
RATES = {
    "exponential": lambda N, r, K: r * N,
    "logistic": lambda N, r, K: r * N * (1 - N / K),
    "gompertz": lambda N, r, K: r * N * np.log(K / N),
    "richards": lambda N, r, K: r * N * (1 - (N / K) ** 2.5),
    "brody": lambda N, r, K: r * (K - N),
    "von_bertalanffy": lambda N, r, K: 3 * r * (K ** (1 / 3) * N ** (2 / 3) - N),
}
STEPS = {
    "geometric": lambda N, r, K: (1 + r) * N,
    "ricker": lambda N, r, K: N * np.exp(r * (1 - N / K)),
    "beverton_holt": lambda N, r, K: (1 + r) * N / (1 + r * N / K),
}
BISTABLE = {"r": 0.6, "K": 1000, "beta": 120, "alpha": 100}


def own(name, **values):
    return {key: {"nu": 2.5, **values}[key] for key in get(name).parameters}


@pytest.mark.parametrize("name", [*RATES, *STEPS])
@settings(max_examples=10)
@given(first=st.floats(1, 300), r=st.floats(0.05, 1.5))
def test_solutions_obey_their_equations(name, first, r):
    if name in RATES:
        solution = solve_ivp(
            lambda t, N: RATES[name](N, r, 100), (0, 12), [first], "DOP853", TIMES, rtol=1e-12
        )
        expected = solution.y[0]
    else:
        expected = [first]
        for _ in TIMES[1:]:
            expected.append(STEPS[name](expected[-1], r, 100))
    found = get(name).project(TIMES + 1990, own(name, N0=first, r=r, K=100))["N"]
    assert found.to_numpy() == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    "name", ["logistic", "gompertz", "richards", "von_bertalanffy", "beverton_holt"]
)
def test_yield_and_inflection_are_where_growth_peaks(name):
    model, params = get(name), own(name, N0=2, r=0.4, K=100)
    gain = RATES.get(name) or (lambda N, r, K: STEPS[name](N, r, K) - N)
    peak = minimize_scalar(lambda N: -gain(N, 0.4, 100), bounds=(1, 99), options={"xatol": 1e-9})
    assert model.maximum_sustainable_yield(params) == pytest.approx(-peak.fun)
    if name in RATES:
        assert model.inflection_size(params) == pytest.approx(peak.x)
        then = model.project([model.inflection_time(params)], params, t0=0)
        assert then["N"].item() == pytest.approx(peak.x)


def test_doubling_time():
    for name in ("exponential", "geometric"):
        assert get(name).doubling_time({"r": -0.1}) == np.inf
    assert get("exponential").doubling_time({"r": np.log(2) / 7}) == pytest.approx(7)
    assert get("geometric").doubling_time({"r": 2 ** (1 / 7) - 1}) == pytest.approx(7)


def test_budworm_reference_values():
    model = get("budworm")
    found = model.equilibria(BISTABLE)
    assert found["N"].tolist() == pytest.approx([0, 68.337521, 200, 731.662479])
    assert found["stability"].tolist() == ["unstable", "stable"] * 2
    levels = [level(BISTABLE) for level in (model.refuge, model.threshold, model.outbreak)]
    assert levels == pytest.approx([68.337521, 200, 731.662479])
    ends = [model.project([0, 10], BISTABLE | {"N0": n})["N"][10] for n in (150, 250)]
    assert ends == pytest.approx([85.555986, 470.382619], abs=1e-6)
    assert model.folds(10) == pytest.approx((0.3839707, 0.5595250), abs=1e-7)
    assert model.fold_curves().iloc[0].tolist() == pytest.approx(
        [27**0.5, *[27**0.5 / 8] * 2], rel=1e-4
    )


@settings(max_examples=40)
@given(rho=st.floats(0.1, 1), q=st.floats(5.5, 40))
def test_budworm_is_bistable_just_between_its_folds(rho, q):
    model, params = get("budworm"), {"r": rho, "K": q, "beta": 1, "alpha": 1}
    lower, upper = model.folds(q)
    assert model.bistable(params) == (lower < rho < upper)
    assert np.isnan(model.outbreak(params)) == (rho < lower)
    assert len(model.equilibria(params)) == (4 if lower < rho < upper else 2)


def test_delayed_logistic():
    model, params = get("delayed_logistic"), {"N0": 10, "r": 0.9, "K": 100, "tau": 2}
    found = model.project([0, 10, 30], params)["N"]
    assert found.tolist() == pytest.approx([10, 37.008133, 229.056833], abs=1e-6)
    assert model.cycles(params) and model.equilibria(params)["stability"][1] == "unstable"
    assert model.equilibria(params | {"tau": 1.7})["stability"][1] == "stable"
    plain = get("logistic").project(TIMES, {"N0": 10, "r": 0.9, "K": 100})["N"].to_numpy()
    assert model.project(TIMES, params | {"tau": 1e-9})["N"].to_numpy() == pytest.approx(plain)


def test_nested_and_classified():
    params = {"a": 0.0005, "k": 200, "b": 0.0008, "x0": 50, "y0": 24}
    found = get("nested_logistic").project([0, 10, 50], params).to_numpy()[1:].ravel()
    assert found == pytest.approx([95.073377, 33.974638, 196.037333, 185.729407], abs=1e-6)
    model = pf.models.ClassifiedLogistic(["young", "old males", "old females"])
    params = dict(zip(model.parameters, [0.1, 200, 25, 15, 10], strict=True))
    assert model.project([0, 10], params).loc[10].tolist() == pytest.approx(
        95.073377 * np.array([0.5, 0.3, 0.2])
    )
    steady = model.equilibria(params)
    assert steady[list(model.states)].sum(axis=1)[1:].tolist() == pytest.approx([200] * 7)
    assert set(steady["stability"][1:]) == {"neutral"} and not steady["isolated"].all()


def test_equilibria_of_users_systems():
    rules = {"x": "r*x*(1 - (x + a*y)/K)", "y": "s*y*(1 - (y + b*x)/K)"}
    found = pf.ODE(rules).equilibria({"r": 1, "s": 2, "a": 0.5, "b": 0.5, "K": 3e8})
    assert found[["x", "y"]].to_numpy().ravel() / 1e8 == pytest.approx([0, 0, 0, 3, 2, 2, 3, 0])
    assert found["stability"].tolist() == ["unstable", "unstable", "stable", "unstable"]
    assert get("ricker").equilibria({"r": 2.1, "K": 9})["eigenvalue"][1] == pytest.approx(-1.1)
    with pytest.raises(pf.ModelError, match="no equilibria"):
        pf.ODE({"x": "sin(t) - a*x"}).equilibria({"a": 1})


def test_batches_go_by_column_name():
    table = pd.DataFrame({"slope": [1, 2], "N0": [10, 20], "sigma": 1})
    assert get("linear").project_batch([0, 3], table)[..., 0].tolist() == [[10, 13], [20, 26]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: get("logistc"), "Did you mean 'logistic'"),
        (lambda: get("logistic").project([0], {"N0": 1, "r": 1}), "value for K"),
        (lambda: get("logistic").project([0], {"N0": 1, "r": 1, "k": 1}), "Did you mean 'K'"),
        (lambda: get("logistic").project([0], {"N0": -1, "r": 1, "K": 1}), "N0 is -1"),
        (lambda: get("linear").project([np.nan], {"N0": 1, "slope": 1}), "finite"),
        (lambda: get("geometric").project([0, 0.5], {"N0": 1, "r": 1}), "whole steps"),
        (lambda: get("linear").project_batch([0], [[1, 2, 3]]), "N0, slope"),
        (lambda: pf.Curve("a*x + b"), "variable="),
        (lambda: pf.ODE({"t": "a"}), "two things"),
    ],
)
def test_errors_name_the_fault(call, message):
    with pytest.raises(pf.ModelError, match=message):
        call()
