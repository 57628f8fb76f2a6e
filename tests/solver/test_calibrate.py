"""Calibration on measurements made from known demands."""

import math

import numpy as np
import pytest

from queuecast_solver import Demand, InvalidInputError, Network, Observation, Station, calibrate
from tests.solver.networks import DELAY, calls, near
from tests.solver.oracle import mmc_response

NETWORK = Network([Station("db", servers=4, replicas=2)], [calls(1.0, "a", db=Demand(0, 2)), calls(1.0, "b", db=0.5)])
TRUE = [0.02, 0.1]


def measured(rng, noise=0.05, background=0.0, count=50, traffic=None, replicas=(2,)):
    observations = []
    for _ in range(count):
        a, b = traffic(rng) if traffic else rng.uniform((0, 0), (80, 35))
        copies = int(rng.choice(replicas))
        busy = (background + (2 * a * TRUE[0] + b * TRUE[1]) / (4 * copies)) * (1 + noise * rng.normal())
        observations.append(Observation({"a": a, "b": b}, {"db": min(busy, 1)}, replicas={"db": copies}))
    return observations


def times(calibration):
    return [job_class.demands["db"].service_time for job_class in calibration.network.classes]


def test_clean_data_gives_the_demands_and_the_background_back():
    found = calibrate(NETWORK, measured(np.random.default_rng(0), 0, 0.07, replicas=(2, 3, 5)))
    assert times(found) == near(TRUE)
    assert (found.fits[0].background_utilization, found.fits[0].r_squared) == near((0.07, 1))


def test_five_percent_noise_gives_five_percent_errors_and_honest_intervals():
    rng = np.random.default_rng(1)
    runs = [calibrate(NETWORK, measured(rng)) for _ in range(60)]
    assert np.abs(np.array([times(run) for run in runs]) / TRUE - 1).max() < 0.05
    covered = [e.low <= true <= e.high for run in runs for e, true in zip(run.estimates, TRUE, strict=True)]
    assert np.mean(covered) > 0.9


def test_outliers_are_set_aside():
    observations = measured(np.random.default_rng(2), background=0.05)
    observations[:7] = [Observation(each.throughput, {"db": k % 2}) for k, each in enumerate(observations[:7])]
    found = calibrate(NETWORK, observations)
    assert times(found) == near(TRUE, 0.07)
    assert 6 <= found.fits[0].outliers <= 8


@pytest.mark.parametrize("jitter", [0, 0.05])
def test_classes_in_a_fixed_mix_are_not_invented(jitter):
    rng = np.random.default_rng(3)
    steady = measured(rng, traffic=lambda rng: rng.uniform(5, 30) * np.array([2, 1]))
    noisy = [
        Observation({k: x * (1 + jitter * rng.normal()) for k, x in o.throughput.items()}, o.utilization)
        for o in steady
    ]
    found = calibrate(NETWORK, noisy)
    assert [e.estimated for e in found.estimates] == [False, False]
    assert times(found) == [0, 0.5]
    assert "cannot separate" in found.warnings[0]


@pytest.mark.parametrize("most", [0, 1e-3])
def test_a_class_with_almost_no_traffic_is_not_invented(most):
    found = calibrate(
        NETWORK, measured(np.random.default_rng(4), traffic=lambda rng: rng.uniform((10, 0), (150, most)))
    )
    assert [e.estimated for e in found.estimates] == [True, False]
    assert times(found) == near([TRUE[0], 0.5], 0.05)
    assert "'b'" in found.warnings[0] and "traffic" in found.warnings[0]


def test_one_interval_for_one_class_is_the_utilization_law_with_a_warning():
    found = calibrate(Network([Station("db")], [calls(1.0, db=0)]), [Observation({"calls": 20}, {"db": 0.5})])
    assert times(found) == near([0.025])
    assert "too few to judge the noise" in found.warnings[-1]


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-6), (0.05, 0.05)])
def test_response_times_stand_in_for_utilization(noise, tolerance):
    rng = np.random.default_rng(5)
    network = Network(
        [Station("web"), Station("db", servers=2), Station("wan", DELAY)], [calls(1.0, web=0, db=0, wan=0)]
    )
    observations = []
    for rate in rng.uniform(1, 45, 100):
        time = mmc_response(1, rate, 0.01) + mmc_response(2, rate, 0.04) + 0.1
        observations.append(
            Observation({"calls": rate}, {"web": rate * 0.01}, {"calls": time * (1 + noise * rng.normal())})
        )
    assert [e.service_time for e in calibrate(network, observations).estimates] == near([0.01, 0.04, 0.1], tolerance)


def test_response_times_cannot_tell_like_stations_apart():
    network = Network([Station("a"), Station("b")], [calls(1.0, a=0, b=0)])
    observations = [
        Observation({"calls": x}, {}, {"calls": 1 / (10 - x) + 1 / (30 - x)}) for x in np.linspace(1, 9, 30)
    ]
    assert [e.estimated for e in calibrate(network, observations).estimates] == [False, False]


@pytest.mark.parametrize(
    ("observations", "words"),
    [
        ([], "no observations"),
        ([Observation({"a": 1}, {"db": 45})], "utilization of 'db' is 45; give a fraction"),
        ([Observation({"a": math.nan})], "throughput of 'a' is nan"),
        ([Observation({"a": 1}, {"bd": 0.5})], "no station 'bd'"),
    ],
)
def test_bad_observations(observations, words):
    with pytest.raises(InvalidInputError, match=words):
        calibrate(NETWORK, observations)
