import numpy as np
import pytest
from scipy import stats

from orbitsweep.core.statistics import draws, quantiles
from orbitsweep.core.statistics.moments import Moments


@pytest.mark.parametrize("readers", [1, 7, 10**6])
def test_quantiles_and_moments_of_many_readers_are_numpys(monkeypatch, readers):
    monkeypatch.setattr(quantiles, "_MOST_HELD", 50)
    random, count = np.random.default_rng(readers), 20_000
    columns = [
        1e9 + random.normal(size=count),
        random.standard_cauchy(count) ** 3,
        random.integers(0, 3, count),
        np.ones(count),
    ]
    holed = np.where((random.random(count) < 0.5) | (np.arange(count) < 5000), np.nan, columns[0])
    of_any_size = random.choice([-1, 0, 1], count) * 10 ** random.uniform(-300, 100, count)
    rows = np.column_stack([*columns, holed, 1 + 2e-16 * columns[2], of_any_size])
    batches, moments, shares, passes = np.array_split(rows, 7), Moments(7), [0.001, 0.4, 0.5, 0.99], []
    for batch in batches:
        (part := Moments(7)).add(batch)
        moments.merge(part)

    def survey(windows):
        passes.append(windows)
        return [quantiles.take_census(windows, [each.T for each in half]) for half in (batches[:3], batches[3:])]

    found = quantiles.quantiles(survey, readers, moments.count, moments.least, moments.greatest, shares)
    np.testing.assert_allclose(np.array(found)[..., 0].T, np.nanquantile(rows, shares, axis=0), rtol=1e-11)
    np.testing.assert_allclose(moments.mean, np.nanmean(rows, axis=0), rtol=1e-12)
    np.testing.assert_allclose(moments.std[:5], np.nanstd(rows, axis=0, ddof=1)[:5], rtol=1e-9)
    np.testing.assert_allclose(moments.covariance[:3, :3], np.cov(rows[:, :3].T), rtol=1e-5)
    np.testing.assert_allclose(moments.covariance[2, 4], np.cov(rows[~np.isnan(holed)][:, [2, 4]].T)[0, 1], rtol=1e-5)
    assert len(passes) <= 16


@pytest.mark.parametrize(("count", "share"), [(50, 0.5), (400, 0.99), (1000, 0.1), (10**7, 0.999)])
def test_a_quantiles_interval_is_the_narrowest_with_its_confidence(count, share):
    low, high = quantiles._ranks(count, share)[2:]
    below = stats.binom(count, share)
    assert below.cdf(low) <= 0.025 < below.cdf(low + 1)
    assert below.sf(high) <= 0.025 < below.sf(high - 1)


@pytest.mark.parametrize("successes", [0, 7, 50])
def test_a_proportions_interval_is_scipys(successes):
    assert quantiles.proportion_interval(successes, 50) == pytest.approx(stats.binomtest(successes, 50).proportion_ci())


def test_latin_draws_fill_every_stratum_in_unrelated_orders():
    x, y = (
        np.concatenate([draws.latin_draws(1, name, part, 1000) for part in (range(300), range(300, 1000))])
        for name in "xy"
    )
    assert sorted((x * 1000).astype(int)) == list(range(1000))
    assert abs(np.corrcoef(x, y)[0, 1]) < 0.1


def test_scrambled_sobol_points_stay_a_net():
    x, y = (draws.sobol_draws(1, name, range(256), dimension) for dimension, name in enumerate("xy"))
    for columns in (1, 4, 16, 256):
        assert len(set(zip((x * columns).astype(int), (y * 256 / columns).astype(int), strict=True))) == 256
    np.testing.assert_array_equal(draws.sobol_draws(1, "y", range(100, 200), 1), y[100:200])
