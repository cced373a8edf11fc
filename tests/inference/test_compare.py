import numpy as np
import pytest
from scipy import stats
from simulated import BUDWORM, LOGISTIC, line, noisy

import popfit as pf

DATA = noisy("logistic", LOGISTIC, np.arange(25.0), sd=0.1)


def test_the_true_model_and_noise_come_first():
    fits = [
        pf.fit(m, DATA, noise=n) for m in ("gompertz", "logistic") for n in ("normal", "lognormal")
    ]
    table = pf.compare(fits)
    assert table.index[0] == "logistic (lognormal)" and table["aicc"].iloc[0] == fits[3].aicc
    support = np.exp(-(table["aicc"] - table["aicc"].min()) / 2)
    assert table["weight"].tolist() == pytest.approx((support / support.sum()).tolist())


def test_different_data_are_refused():
    fit = pf.fit("logistic", DATA)
    for other in (DATA[1:], DATA.assign(N=np.log(DATA["N"]))):
        with pytest.raises(pf.DataError, match="different observations"):
            pf.compare([fit, pf.fit("gompertz", other)])
    with pytest.raises(pf.ModelError, match="mixture"):
        pf.compare([fit, pf.sample(fit)])


def test_rolling_forecasts_see_only_the_past():
    data = line()
    errors = pf.forecast_errors(fit := pf.fit("linear", data), horizon=2)
    expected = [np.polyval(np.polyfit(*data[: n + 1].to_numpy().T, 1), n + 2) for n in range(5, 10)]
    assert errors["forecast"].tolist() == pytest.approx(expected)
    rmse = np.sqrt(np.mean((data["y"][7:] - expected) ** 2))
    assert pf.compare([fit], horizon=2)["forecast_rmse"].item() == pytest.approx(rmse)


@pytest.mark.parametrize(("bounds", "share"), [(None, 1.0), ({"slope": (1.75, None)}, 0.5)])
def test_the_ratio_test_halves_p_on_a_boundary(bounds, share):
    data = line(seed=3)
    simple, full = (
        pf.fit("linear", data, fixed={"slope": 1.75}),
        pf.fit("linear", data, bounds=bounds),
    )
    exact = share * stats.f.sf((simple.rss / full.rss - 1) * 10, 1, 10)
    assert 0.1 < exact / share < 0.9 and full.ok
    found = pf.likelihood_ratio(simple, full, simulations=999)["p_value"]
    assert found == pytest.approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / 999))


def test_logistic_against_budworm():
    def p_value(data):
        fits = [pf.fit(name, data, noise="lognormal") for name in ("logistic", "budworm")]
        return pf.likelihood_ratio(*fits, simulations=39)["p_value"]

    assert p_value(noisy("budworm", BUDWORM, np.arange(40.0))) == 1 / 40
    assert p_value(DATA) > 0.05
    with pytest.raises(pf.ModelError, match="not nested"):
        pf.likelihood_ratio(pf.fit("brody", DATA), pf.fit("budworm", DATA))
