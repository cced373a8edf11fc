import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats
from simulated import LOGISTIC, codes, line, noisy

import popfit as pf

LINE = pf.fit("linear", line())
OLS = sm.OLS(line()["y"], sm.add_constant(line()["time"])).fit()
DATA = noisy("logistic", LOGISTIC, np.arange(0, 14.0), sd=0.1)
CURVE = pf.fit("logistic", DATA)
LIMITS = ["lower", "upper"]
NEARLY_A_STEP = pd.DataFrame(
    {"t": range(12), "y": [3, 9, 6, 22, 41, 105, 82, 121, 96, 78, 118, 99]}
)


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
@pytest.mark.parametrize("method", ["profile", "wald"])
def test_a_line_gets_students_limits(method, level):
    found = pf.intervals(LINE, level, method)[LIMITS].to_numpy()
    assert found == pytest.approx(OLS.conf_int(1 - level).to_numpy(), rel=1e-4)


@pytest.mark.parametrize("method", ["bootstrap", "posterior"])
def test_methods_that_draw_agree_within_their_error(method):
    found = pf.intervals(LINE, method=method)[LIMITS].to_numpy()
    # The 2.5% point of 2,000 draws of t errs by 0.08 standard errors.
    assert (np.abs(found - OLS.conf_int().to_numpy()) < 0.25 * OLS.bse.to_numpy()[:, None]).all()


def test_bands_of_a_line_are_the_textbook_ones():
    times = [20.0, -3.0, 5.5]
    frame = OLS.get_prediction(sm.add_constant(times)).summary_frame()
    for interval, prefix in (("confidence", "mean"), ("prediction", "obs")):
        found = pf.predict(LINE, times, interval)
        assert found["time"].tolist() == times
        assert found[LIMITS].to_numpy() == pytest.approx(
            frame[[f"{prefix}_ci_lower", f"{prefix}_ci_upper"]].to_numpy(), rel=1e-5
        )


def test_a_derived_limit_is_the_profile_of_the_rewritten_model():
    rewritten = pf.Curve("(4*m/r)/(1 + (4*m/r/N0 - 1)*exp(-r*t))")
    expected = pf.intervals(pf.fit(rewritten, DATA, start={"m": 60, "r": 0.5, "N0": 20})).loc["m"]
    for what in (
        "r*K/4",
        "maximum_sustainable_yield",
        lambda r, K: r * K / 4,
        lambda p: p["r"] * p.K / 4,
    ):
        assert pf.derive(CURVE, what).tolist() == pytest.approx(expected.tolist(), rel=1e-5)


def test_a_band_is_the_extreme_over_the_likelihood_region():
    def curve(logs, t):
        N0, r, K = np.exp(logs)
        return K / (1 + (K / N0 - 1) * np.exp(-r * t))

    most = CURVE.rss * (1 + stats.f.ppf(0.95, 1, 11) / 11)
    region = {
        "type": "ineq",
        "fun": lambda x: 1 - ((DATA["N"] - curve(x, DATA["time"])) ** 2).sum() / most,
    }
    start = np.log(CURVE.params.to_numpy())
    ends = [
        s
        * optimize.minimize(
            lambda x, s=s: s * np.log(curve(x, 16)), start, constraints=region, tol=1e-12
        ).fun
        for s in (1, -1)
    ]
    assert pf.predict(CURVE, [16])[LIMITS].to_numpy()[0] == pytest.approx(np.exp(ends), rel=1e-5)


def test_a_ratio_with_an_uncertain_divisor_has_no_limit():
    flat = pf.fit(
        "exponential", noisy("exponential", {"N0": 50, "r": 0.002}, np.arange(10.0), seed=1)
    )
    slope, doubling = pf.intervals(flat).loc["r"], pf.derive(flat, "doubling_time")
    assert slope["lower"] < 0 < slope["upper"]
    assert doubling[LIMITS].tolist() == pytest.approx(
        [np.log(2) / slope["upper"], np.inf], rel=1e-4
    )


def test_count_bands_hold_their_level():
    rng = np.random.default_rng(0)
    fit = pf.fit("exponential", {"t": np.arange(400), "y": rng.poisson(30, 400)}, noise="poisson")
    (row,) = pf.predict(fit, [200], "prediction").itertuples()
    held = stats.poisson.cdf(row.upper, 30) - stats.poisson.cdf(row.lower - 1, 30)
    assert 0.93 < held < 0.97


def test_posterior_bands_agree_with_the_fits():
    posterior = pf.sample(LINE, ess=4000)
    for interval in ("confidence", "prediction"):
        ours, theirs = (
            pf.predict(est, [15], interval)[LIMITS].to_numpy() for est in (posterior, LINE)
        )
        assert ours == pytest.approx(theirs, abs=0.04 * np.ptp(theirs))


def test_overrides(herd):
    imposed = pf.predict(LINE, [10], override={"slope": 0})
    assert imposed[LIMITS].to_numpy()[0] == pytest.approx(OLS.conf_int().iloc[0].tolist(), rel=1e-5)
    steady = dict.fromkeys(["harvest_I", "harvest_II", "harvest_III"], 0.1352837)
    far = pf.predict(herd, [2100, 2150], override=steady).groupby("time")["estimate"].sum()
    assert far[2150] == pytest.approx(far[2100], rel=1e-5)
    with pytest.raises(pf.ModelError, match="Did you mean 'harvest_I'"):
        pf.predict(herd, [2010], override={"harvest_i": 0})


def test_quantities_with_several_entries(herd):
    shares = pf.derive(herd, "stable_structure")
    assert shares.index.tolist() == ["I", "II", "III"] and shares[
        "estimate"
    ].sum() == pytest.approx(1)
    assert ((shares["lower"] < shares["estimate"]) & (shares["estimate"] < shares["upper"])).all()


def test_dates_go_in_and_come_out():
    dated = line().assign(time=np.datetime64("2020-03-01") + np.arange(12))
    found = pf.predict(pf.fit("linear", dated), ["2020-03-21"])
    assert str(found["time"][0]).startswith("2020-03-21")
    assert found["upper"][0] == pytest.approx(pf.predict(LINE, [20])["upper"][0])


@pytest.mark.parametrize(
    "call",
    [
        lambda: pf.intervals(LINE, 95),
        lambda: pf.intervals(LINE, method="jackknife"),
        lambda: pf.intervals("linear"),
        lambda: pf.derive(LINE, "slop*2"),
        lambda: pf.predict(LINE, [1], "tolerance"),
        lambda: pf.predict(LINE, []),
    ],
)
def test_bad_calls(call):
    with pytest.raises(pf.ModelError):
        call()


def test_limits_leave_the_plateau_of_a_runaway_parameter(census):
    early = census.head(8)
    fit = pf.fit("logistic", early, noise="lognormal")
    assert fit.params["K"] > 1e15
    most = fit.rss * (1 + stats.f.ppf(0.95, 1, 5) / 5)
    for r in pf.intervals(fit).loc["r", LIMITS]:
        assert pf.fit("logistic", early, noise="lognormal", fixed={"r": r}).rss == pytest.approx(
            most, rel=1e-4
        )
    assert pf.derive(fit, "2*r")["upper"] == pytest.approx(2 * r, rel=1e-4)
    for first in pf.predict(fit, [1790])[LIMITS].iloc[0]:
        assert pf.fit(
            "logistic", early, noise="lognormal", fixed={"N0": first}
        ).rss == pytest.approx(most, rel=1e-3)


def test_an_ok_fit_has_no_endless_interval():
    states = pf.datasets.load("australia_states")
    fits = [pf.fit("nested_logistic", states, y={"x": "Australia", "y": "NSW"})]
    fits += [
        pf.fit("logistic", noisy("logistic", LOGISTIC | {"N0": 200}, np.arange(12.0), 0.25, seed))
        for seed in range(40)
    ]
    endless = [np.isinf(pf.intervals(fit)["upper"]).any() for fit in fits]
    assert 5 < sum(endless) < 38 and not any(
        fit.ok for fit, open_ in zip(fits, endless, strict=True) if open_
    )


def best_step_rss(t, y):
    """The logistic's limit as r grows: zero, one time at any height on the way, and a level."""
    sums = []
    for rise in np.unique(t)[:-1]:
        before, at, after = y[t < rise], y[t == rise], y[t > rise]
        parts = [at, after] if rise == t[0] or at.mean() < after.mean() else [y[t >= rise]]
        sums.append(before @ before + sum(len(part) * part.var() for part in parts))
    return min(sums)


@pytest.mark.parametrize(
    ("name", "replicates", "sd"), [("logistic", 1, 0.25), ("beverton_holt", 3, 0.45)]
)
def test_r_has_no_limit_just_when_a_step_fits(name, replicates, sd):
    verdicts, times = [], np.arange(18.0).repeat(replicates)
    for seed in range(40):
        data = noisy("logistic", {"N0": 5, "r": 0.8, "K": 500}, times, sd, seed)
        fit, dof = pf.fit(name, data), len(times) - 3
        most = fit.rss * (1 + stats.f.ppf(0.95, 1, dof) / dof)
        verdicts.append(step_fits := best_step_rss(times, data["N"].to_numpy()) < most)
        limits = pf.intervals(fit)
        assert np.isinf(limits.loc["r", "upper"]) == step_fits, seed
        assert not step_fits or (limits.loc["N0", "lower"] == 0 and not fit.ok), seed
    assert 5 < sum(verdicts) < 35


def test_what_a_step_leaves_open():
    fit = pf.fit("logistic", NEARLY_A_STEP)
    assert fit.params["r"] < 5 and "undetermined" in codes(fit, "r")
    assert np.isinf(pf.derive(fit, "maximum_sustainable_yield")["upper"])
    assert pf.derive(fit, "doubling_time")["lower"] == 0
    half = pf.intervals(fit).loc["K", LIMITS].to_numpy() / 2
    assert pf.derive(fit, "inflection_size")[LIMITS].to_numpy() == pytest.approx(half, rel=1e-3)
    assert 3 < pf.derive(fit, "inflection_time")["upper"] < 6
    # The step is outside a narrower interval, and outside the user's bounds.
    assert np.isfinite(pf.intervals(fit, 0.3).loc["r", "upper"])
    bounded = pf.fit("logistic", NEARLY_A_STEP, bounds={"r": (0, 9)})
    assert pf.intervals(bounded).loc["r", "upper"] == 9


@pytest.mark.parametrize("t0", [-2, 3, 4, 6])
def test_a_step_is_found_wherever_the_first_value_applies(t0):
    fit = pf.fit("logistic", NEARLY_A_STEP, t0=t0)
    assert not fit.ok and np.isinf(pf.intervals(fit).loc["r", "upper"])


def test_a_late_gompertz_rise_is_not_held_to_what_can_be_computed():
    t = np.arange(40.0)
    curve = 500 * np.exp(-np.exp(-0.45 * (t - 20)))
    data = pd.DataFrame({"t": t, "y": np.random.default_rng(1).normal(curve, 10)})
    stuck, freed = pf.fit("gompertz", data), pf.fit("gompertz", data, t0=18)
    assert "undetermined" in codes(stuck, "r") and np.isinf(pf.intervals(stuck).loc["r", "upper"])
    lower, upper = pf.intervals(freed).loc["r", LIMITS]
    assert freed.ok and 0.4 < lower < 0.45 < upper < 0.5


def test_a_long_series_gets_the_same_band():
    data = line(20_000)
    frame = (
        sm.OLS(data["y"], sm.add_constant(data["time"]))
        .fit()
        .get_prediction([1, 0])
        .summary_frame()
    )
    found = pf.predict(pf.fit("linear", data), [0])[LIMITS].to_numpy()
    assert found == pytest.approx(frame[["mean_ci_lower", "mean_ci_upper"]].to_numpy(), abs=1e-4)


def test_a_delay_that_vanishes_gets_limits():
    fit = pf.fit("delayed_logistic", noisy("logistic", LOGISTIC, np.arange(20.0)))
    limits = pf.intervals(fit).loc["tau"]
    assert limits["lower"] == 0 < limits["upper"] < 2
