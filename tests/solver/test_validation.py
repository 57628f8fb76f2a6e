import math
from dataclasses import replace

import pytest

from queuecast_solver import (
    Budget,
    ConcurrencyLimit,
    Demand,
    InvalidInputError,
    JobClass,
    Method,
    Network,
    OverloadError,
    SpeedTable,
    Station,
    StoppedError,
    TooLargeError,
    solve,
)
from tests.solver.networks import DELAY, FCFS, calls, users

WEB, USERS = Station("web"), users(3, web=0.1)
LIMIT = ConcurrencyLimit(["users"], 1)


@pytest.mark.parametrize(
    ("stations", "classes", "field", "words"),
    [
        ([], [users(1, 1.0)], "network.stations", "no station"),
        ([WEB, WEB], [USERS], "network.stations[1].name", "'web': the name is used twice"),
        ([Station("web", servers=0)], [USERS], "network.stations[0].servers", "'web': servers is 0"),
        ([Station("web", replicas=1.5)], [USERS], "network.stations[0].replicas", "replicas is 1.5"),
        ([Station("web", speeds=[1, 0])], [USERS], "network.stations[0].speeds[1]", "is 0"),
        ([Station("web", servers=2, speeds=[1])], [USERS], "network.stations[0].servers", "keep one"),
        ([Station("web", DELAY, speeds=[1])], [USERS], "network.stations[0].speeds", "delay"),
        ([Station("web", limits=[LIMIT])], [USERS], "network.stations[0].discipline", "fcfs"),
        ([Station("web", FCFS, limits=[LIMIT, LIMIT])], [USERS], "network.stations[0].limits[1].classes", "twice"),
        (
            [Station("web", FCFS, limits=[LIMIT])],
            [USERS, calls(1, web=0.1)],
            "network.stations[0].limits",
            "both open and closed",
        ),
        (
            [Station("web", speed_table=SpeedTable(["users"], [3], [1]))],
            [USERS],
            "network.stations[0].speed_table.speeds",
            "give 3",
        ),
        ([WEB], [users(3, wbe=0.1)], 'network.classes[0].demands["wbe"]', "did you mean 'web'"),
        ([WEB], [users(3, web=math.nan)], 'network.classes[0].demands["web"].service_time', "service_time is nan"),
        ([WEB], [users(3, web=Demand(1, math.inf))], 'network.classes[0].demands["web"].visits', "visits is inf"),
        ([WEB], [users(3, web=5e-324)], 'network.classes[0].demands["web"].service_time', "5e-324"),
        ([WEB], [users(-1, web=1)], "network.classes[0].population", "is -1"),
        ([WEB], [users(3, web=0)], "network.classes[0].demands", "no work"),
        ([WEB], [replace(USERS, arrival_rate=1)], "network.classes[0].arrival_rate", "keep one"),
        ([WEB], [replace(calls(1, web=0.1), think_time=1)], "network.classes[0].think_time", "delay station"),
        ([WEB], [JobClass("idle")], "network.classes", "no class has a load"),
    ],
)
def test_a_fault_names_its_field_and_value(stations, classes, field, words):
    with pytest.raises(InvalidInputError, match=words) as caught:
        solve(Network(stations, classes))
    assert [violation.field for violation in caught.value.violations] == [field]


def test_all_faults_come_at_once_and_names_stay_text():
    with pytest.raises(InvalidInputError) as caught:
        solve(Network([Station("\x1b[2J" + "x" * 200, servers=0)], [users(3, -1.0)]))
    assert len(caught.value.violations) == 2
    assert "\x1b" not in str(caught.value) and "x" * 100 not in str(caught.value)


@pytest.mark.parametrize(
    ("station", "rate", "words"),
    [
        (Station("web", servers=4, replicas=2), 130, "1.625.*7 servers in each replica, or 4 replicas"),
        (Station("web", servers=3), 30, "4 servers, or 2 replicas"),
        (Station("web", speeds=[5, 2]), 30, "last speed above 3, or 2 replicas"),
        (Station("web", FCFS, 8, limits=[ConcurrencyLimit(["calls"], 2)]), 30, "limit of 4 for 'calls', or 2 replicas"),
    ],
)
def test_overload_names_the_fewest_servers_and_replicas(station, rate, words):
    with pytest.raises(OverloadError, match=f"'web' is overloaded.*{words}"):
        solve(Network([station], [calls(rate, web=0.1)]))


@pytest.mark.parametrize(
    ("classes", "method", "fitting"),
    [
        ([calls(1, web=0.1)], Method.MVA, "use open,"),
        ([USERS], Method.OPEN, "use mva or convolution or markov_chain or schweitzer or linearizer,"),
        ([USERS, calls(1, web=0.1)], Method.MARKOV_CHAIN, "use mva or convolution or schweitzer or linearizer,"),
        ([USERS, users(2, name="b", web=0.2)], Method.CONVOLUTION, "use markov_chain or schweitzer or linearizer,"),
    ],
)
def test_a_method_that_does_not_fit_names_those_that_do(classes, method, fitting):
    with pytest.raises(InvalidInputError, match=fitting):
        solve(Network([Station("web", FCFS)], classes), method=method)


def test_a_budget_refuses_work_and_memory_before_they_start():
    network = Network([WEB], [users(10**4, name=name, web=0.1) for name in "abc"])
    with (
        Budget(work=10).applied(),
        pytest.raises(TooLargeError, match=r"lattice points.*limit for one call is 10 s.*linearizer"),
    ):
        solve(network, method=Method.MVA)
    with (
        Budget(memory=2**20).applied(),
        pytest.raises(TooLargeError, match=r"the memory for mva.*is 1 MiB"),
    ):
        solve(network, method=Method.MVA)


def test_a_stopped_budget_ends_a_kernel_between_slices():
    class Impatient(Budget):
        checks = 0

        def check(self):
            self.checks += 1
            if self.checks == 12:
                self.stop()
            super().check()

    with Impatient().applied(), pytest.raises(StoppedError):
        solve(Network([WEB], [users(10**6, name=name, web=0.1) for name in "ab"]), method=Method.MVA)
