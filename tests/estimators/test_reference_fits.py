"""Fits whose answers are published, or come from R or from SciPy at tight tolerance."""

import nist
import numpy as np
import pytest
from simulated import LYNX_HARE, codes

import popfit as pf

POOLED = pf.noise.Normal(pooled=True)


def assert_params(fit, rel=2e-6, **expected):
    found = {**fit.params, **fit.noise_params}
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=rel)


def test_census(census):
    fit = pf.fit("logistic", census)
    assert_params(fit, 3e-6, r=0.0208329, K=483.786e6, N0=8.19461e6)
    assert fit.ok and codes(fit) == {"autocorrelated"} and "error='process'" in repr(fit)


def test_yeast(series):
    fit = pf.fit("logistic", series("carlson_yeast"))
    assert_params(fit, r=0.5469947, K=663.02199, N0=9.135517)
    assert fit.stderr.tolist() == pytest.approx([0.378816, 0.00558267, 1.702729], rel=1e-5)
    assert [fit.rss, fit.loglik, fit.aic] == pytest.approx([194.32538, -49.048235, 106.09647])
    limits = pf.intervals(fit)[["lower", "upper"]].to_numpy().ravel()
    assert limits == pytest.approx([8.347806, 9.970858, 0.535188, 0.559141, 659.4175, 666.6683])
    logs = pf.fit("logistic", series("carlson_yeast"), noise="lognormal")
    assert_params(logs, r=0.5291259, K=668.72557, N0=10.116595)
    assert logs.loglik == pytest.approx(-61.111809)


def test_counts(series):
    cranes = pf.fit("exponential", series("whooping_crane"), noise="poisson")
    assert_params(cranes, r=0.04083080, N0=14.761796)
    assert cranes.loglik == pytest.approx(-204.30827) and "overdispersed" in codes(cranes)
    total = pf.goodness_of_fit(cranes).table.loc["total"]
    assert total[["chi_square", "dof"]].tolist() == pytest.approx([80.3361, 56])
    moose = pf.fit("exponential", series("isle_royale"), y="moose", noise="negbin")
    assert_params(moose, r=0.00682508, N0=826.2999, size=6.820798)
    assert moose.loglik == pytest.approx(-447.31899)


def test_bacteria_and_bangladesh(series):
    well = series("bactgrowth").query("strain == 'D' and conc == 0 and replicate == 1")
    assert_params(
        pf.fit("logistic", well, time="time", y="value"),
        N0=0.01748252,
        r=0.20007119,
        K=0.09962587,
    )
    people = series("bangladesh")
    assert_params(pf.fit("logistic", people, y="total"), 3e-6, r=0.0390626, K=230.384e6)
    shares = pf.share_test(people, ["female", "male"])
    assert shares["p_value"] < 1e-6 and shares["largest_change"] == pytest.approx(0.014, abs=0.003)


@pytest.mark.parametrize("seed", range(3))
def test_lynx_and_hare(series, seed):
    fit = pf.fit(LYNX_HARE, series("hudson_bay_lynx_hare"), noise=POOLED, seed=seed)
    assert_params(
        fit, 1e-5, a=0.481199, b=0.0248318, c=0.926018, d=0.0275329, hare0=34.9143, lynx0=3.86187
    )
    assert fit.rss == pytest.approx(594.74456) and fit.ok and fit.starts_agreed > 1


def test_influenza(series):
    model = pf.ODE({"S": "-beta*S*I/763", "I": "beta*S*I/763 - gamma*I"})
    data = series("boarding_school_flu_1978")
    fit = pf.fit(model, data, y={"I": "in_bed"}, fixed={"S0": 762, "I0": 1}, t0="1978-01-21")
    assert_params(fit, beta=1.669226, gamma=0.443450)
    assert fit.rss == pytest.approx(4121.9415) and "1978-01-21; rates are per day" in " ".join(
        repr(fit).split()
    )


def test_budworm_larvae(series):
    larvae = series("spruce_budworm_larvae")
    fit = pf.fit("budworm", larvae[:10], noise="lognormal")
    assert_params(fit, 3e-4, r=1.836, K=45.82)
    assert fit.rss == pytest.approx(2.04755, abs=1e-5)
    assert not fit.ok and codes(fit, "alpha") == {"undetermined"}
    logistic = pf.fit("logistic", larvae[:10], noise="lognormal")
    assert_params(logistic, r=1.43795439, K=48.6466433)
    assert logistic.rss == pytest.approx(2.992589)
    whole = pf.fit("budworm", larvae, noise="lognormal")
    assert any("only rise or only fall" in finding.message for finding in whole.findings)


def test_herd_counts(ledger, herd):
    counts = ledger.pivot(index="year", columns="group", values="count")
    known = {name: value for name, value in herd.params.items() if "harvest" not in name}
    fit = pf.fit(herd.model, counts, noise=POOLED, fixed=known)
    assert_params(fit, harvest_I=0.1733364, harvest_II=0.0783833, harvest_III=0.1740254)
    assert fit.rss == pytest.approx(3343.0058) and fit.ok
    del known["death_II"]
    both = pf.fit(herd.model, counts, noise=POOLED, fixed=known)
    assert [f.parameters for f in both.findings if f.blocking] == [("death_II", "harvest_II")]
    assert np.isinf(both.stderr["death_II"]) and 0 < both.stderr["harvest_I"] < 0.1
    limits = pf.intervals(both).loc["death_II"]
    total = pf.derive(both, "death_II + harvest_II")
    assert limits["lower"] == 0 and limits["upper"] == pytest.approx(total["upper"], rel=1e-3)


@pytest.mark.parametrize("name", nist.NAMES)
def test_nist(reference, name):
    problem = nist.load(reference / "nist" / f"{name}.dat")
    for start in problem.starts:
        fit = pf.fit(problem.curve, problem.data, y="y", start=start)
        assert fit.ok and nist.digits(fit.params, problem.params) >= 7
        # Lanczos1's residuals are below the rounding error of its data in double precision.
        assert name == "Lanczos1" or nist.digits(fit.stderr, problem.stderr) >= 5
    unstarted = pf.fit(problem.curve, problem.data, y="y")
    assert unstarted.rss == pytest.approx(problem.rss, rel=1e-6, abs=1e-24)


def test_gpdd(reference):
    counts = pf.read(reference / "gpdd" / "counts.csv")
    best = pf.read(reference / "gpdd" / "best_logistic.csv").set_index("series")
    found = pf.fit_many("logistic", counts, by="series")
    regular = best["regular"].astype(str) == "True"
    assert len(found) == 1501 and found["rss"].notna().all() and regular.sum() == 374
    assert (found["rss"] <= 1.001 * best["rss"])[regular].mean() >= 0.995
    groups = counts.groupby("series")
    peak, span = groups["count"].max(), groups["year"].agg(np.ptp)
    runaway = ~(found["K"] / peak).between(1e-3, 1e2) | ~(found["r"] * span).between(1e-2, 1e3)
    runaway |= ~(found["N0"] / peak).between(1e-12, 1e2)
    assert runaway.sum() > 300 and not found["ok"][runaway].any()
