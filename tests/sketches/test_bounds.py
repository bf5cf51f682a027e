import numpy as np
import pytest
from scipy.stats import beta, binom, norm

from streamsketch import ThetaSketch
from streamsketch._sketches.theta.bounds import binomial_bounds, share_bounds
from tests.support.sketches import theta_of


@pytest.mark.parametrize("sigmas", [1, 2, 3])
@pytest.mark.parametrize("theta", [0.999, 0.9, 0.5, 0.04, 1e-4, 1e-9])
def test_bounds_are_the_furthest_sizes_that_the_binomial_allows(theta, sigmas):
    chance = norm.sf(sigmas)
    for retained in (0, 1, 2, 5, 30, 121, 4096, 2**20):
        lower, upper = binomial_bounds(retained, theta, sigmas)
        slack = 1 + 3e-6 * upper
        assert retained <= lower <= retained / theta <= upper
        assert binom.cdf(retained, np.floor(upper) + 1, theta) <= chance * (1 + 1e-6)
        assert upper == retained / theta or binom.cdf(retained, np.ceil(upper - slack), theta) > chance
        assert lower == retained or binom.sf(retained - 1, np.ceil(lower) - 1, theta) <= chance * (1 + 1e-6)
        assert binom.sf(retained - 1, np.floor(lower + slack), theta) > chance


@pytest.mark.parametrize("theta", [2.0**-63, 1e-15, 1 - 2.0**-53])
@pytest.mark.parametrize("retained", [0, 1, 1000, 2**27])
def test_bounds_stay_finite_at_the_extremes(retained, theta):
    lower, upper = binomial_bounds(retained, theta, 3)
    assert retained <= lower <= retained / theta <= upper < (2 * retained + 10) / theta


@pytest.mark.parametrize("sigmas", [1e-300, 1e-3, 0.3, 1, 2, 3, 3.5])
def test_bounds_on_a_share_are_those_of_scipy(sigmas):
    rng = np.random.default_rng(1)
    cases = [(hits, samples) for samples in range(1, 35) for hits in range(samples + 1)]
    for samples in [2**28, *np.geomspace(35, 2**28, 60).astype(int)]:
        few = [0, 1, 2, samples // 2, *(samples ** rng.random(4)).astype(int)]
        cases += [(hits, samples) for each in few for hits in (each, samples - each)]
    hits, samples = np.array(cases).T
    lower, upper = np.array([share_bounds(*case, sigmas) for case in cases]).T
    chance = norm.sf(sigmas)
    # With a few hits in 10^8 samples, SciPy itself is off by some parts in 10^9.
    tolerance = np.where(samples < 2**24, 1e-9, 1e-8)
    assert np.allclose(lower, np.where(hits > 0, beta.ppf(chance, hits, samples - hits + 1), 0), tolerance, 0)
    assert np.allclose(upper, np.where(hits < samples, beta.isf(chance, hits + 1, samples - hits), 1), tolerance, 0)


@pytest.mark.parametrize("sigmas", [1e-3, 2, 3.5, 8])
@pytest.mark.parametrize("samples", [100, 2**24, 2**28])
def test_bounds_on_a_single_hit_meet_their_closed_forms(samples, sigmas):
    lower, upper = share_bounds(1, samples, sigmas)
    at_least_one = -np.expm1(samples * np.log1p(-lower))
    at_most_one = np.exp((samples - 1) * np.log1p(-upper)) * (1 + (samples - 1) * upper)
    assert np.allclose([at_least_one, at_most_one], norm.sf(sigmas), 1e-11, 0)


@pytest.mark.parametrize("arguments", [(3, 2, 1), (1, 2, -1), (1, 2, 9), (1, 2, float("nan"))])
def test_bounds_on_an_impossible_share_are_refused(arguments):
    with pytest.raises(ValueError, match="bounds need hits <= samples"):
        share_bounds(*arguments)


@pytest.mark.parametrize("algorithm", ["quickselect", "kmv", "alpha"])
@pytest.mark.parametrize("p", [1, 0.2])
@pytest.mark.parametrize("count", [1, 20, 100, 3000])
def test_bounds_hold_on_each_side_at_the_smallest_k(algorithm, p, count):
    trials = 3000
    sketches = [theta_of(np.arange(count) + trial * count, k=16, p=p, algorithm=algorithm) for trial in range(trials)]
    for sigmas in (1, 2, 3):
        lower, upper = np.array([sketch.bounds(sigmas) for sketch in sketches]).T
        assert max(sum(count < lower), sum(count > upper)) <= binom.isf(1e-4, trials, norm.sf(sigmas))


@pytest.mark.parametrize("sigmas", [0, -1, 4, float("nan")])
def test_sigmas_out_of_range_are_refused(sigmas):
    with pytest.raises(ValueError, match="sigmas must be above 0 and at most 3"):
        ThetaSketch().bounds(sigmas)
