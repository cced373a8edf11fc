"""These run against both ArviZ 0.23 and 1.x."""

import numpy as np
import pytest
from scipy import stats
from simulated import LOGISTIC, line, noisy

import popfit as pf
from popfit.estimators.mcmc.arviz_adapter import arviz

pytestmark = pytest.mark.filterwarnings("error")


def test_export_and_diagnostics_agree_with_arviz():
    posterior = pf.sample(pf.fit("logistic", noisy("logistic", LOGISTIC, np.arange(20.0))))
    data = posterior.to_arviz()
    assert data.posterior["K"].shape == (4, len(posterior.draws) // 4)
    ess, rhat = arviz().ess(data), arviz().rhat(data)
    for name in posterior.ess.index:
        assert float(ess[name]) == pytest.approx(posterior.ess[name], rel=0.02)
        assert float(rhat[name]) == pytest.approx(posterior.rhat[name], abs=1e-6)


def test_loo_matches_exact_leave_one_out():
    data = line(30)
    design, y = np.vander(data["time"], 2), data["y"].to_numpy()
    exact = 0.0
    for i in range(30):
        x, rest = np.delete(design, i, 0), np.delete(y, i)
        coefficients, (rss,), *_ = np.linalg.lstsq(x, rest)
        scale = np.sqrt(rss / 27 * (1 + design[i] @ np.linalg.solve(x.T @ x, design[i])))
        exact += stats.t.logpdf(y[i], 27, design[i] @ coefficients, scale)
    fits = {"flat": pf.fit("linear", data, fixed={"slope": 0}), "line": pf.fit("linear", data)}
    table = pf.compare({name: pf.sample(fit, ess=4000) for name, fit in fits.items()})
    assert table.index.tolist() == ["line", "flat"] and not table["warning"].any()
    assert table.loc["line", "elpd_loo"] == pytest.approx(exact, abs=0.2)


def test_loo_passes_on_its_warning():
    data = line(10)
    data.loc[9, "y"] += 200
    posterior = pf.sample(pf.fit("linear", data))
    with pytest.warns(UserWarning, match="unreliable"):
        assert pf.compare([posterior])["warning"].all()
