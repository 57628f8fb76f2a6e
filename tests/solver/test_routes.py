import pytest

from queuecast_solver import Demand, InvalidInputError, JobClass, Network, Route, Station, solve
from tests.solver.networks import calls, means, near, users
from tests.solver.oracle import mmc_response

AB = [Station("a"), Station("b")]


def test_a_jackson_network_with_feedback():
    """The traffic equations λa = 1 + λb / 4 and λb = 0.8 λa give 1.25 and 1."""
    routes = [Route("calls", "", "a"), Route("calls", "a", "b", 0.8), Route("calls", "b", "a", 0.25)]
    solution = solve(Network(AB, [calls(1.0, a=0.4, b=0.5)], routes))
    assert [s.throughput for s in solution.stations] == near([1.25, 1.0])
    assert solution.classes[0].response_time == near(1.25 * mmc_response(1, 1.25, 0.4) + mmc_response(1, 1, 0.5))


def test_heavy_feedback_loses_no_digits():
    routes = [
        Route("calls", "", "a"),
        Route("calls", "a", "b"),
        Route("calls", "b", "a", 1 - 2**-40),
        Route("calls", "b", "", 2**-40),
    ]
    solution = solve(Network(AB, [calls(2.0**-42, a=1.0, b=1.0)], routes))
    assert solution.stations[0].throughput == near(0.25)


def test_a_closed_loop_counts_requests_at_its_reference_station():
    job = JobClass("jobs", {"a": Demand(1.0), "b": Demand(3.0)}, population=4, reference_station="b")
    routes = [Route("jobs", "a", "a", 0.75), Route("jobs", "a", "b", 0.25), Route("jobs", "b", "a")]
    by_visits = Network(AB, [users(4, a=Demand(1.0, 4), b=3.0)])
    assert means(solve(Network(AB, [job], routes))) == near(means(solve(by_visits)))


def test_results_are_split_back_to_the_classes_even_when_chains_share_one():
    classes = [calls(1.0, "x", a=0.1), calls(3.0, "y", a=0.1), JobClass("audit", {"b": Demand(0.2)})]
    routes = [
        Route("x", "", "a"),
        Route("y", "", "a"),
        Route("x", "a", "b", 1, "audit"),
        Route("y", "a", "b", 0.5, "audit"),
    ]
    solution = solve(Network(AB, classes, routes))
    (audit,) = solution.stations[1].classes
    assert (audit.name, [c.name for c in solution.classes]) == ("audit", ["x", "y"])
    assert (audit.throughput, audit.queue_length, audit.response_time) == near((2.5, 1.0, 0.4))
    assert [c.response_time for c in solution.classes] == near([1 / 6 + 0.4, 1 / 6 + 0.2])


IN = Route("calls", "", "a")


@pytest.mark.parametrize(
    ("classes", "routes", "words"),
    [
        (
            [calls(1, a=0.1, b=0.1)],
            [IN, Route("calls", "a", "b", 0.7), Route("calls", "a", "a", 0.6)],
            "'calls' from station 'a' add up to 1.3",
        ),
        (
            [calls(1, a=0.1, b=0.1)],
            [IN, Route("calls", "a", "b"), Route("calls", "b", "b")],
            "at station 'b' has no way out",
        ),
        ([calls(1, a=0.1), JobClass("ghost", {"a": Demand(1)})], [IN], "'ghost': no job reaches it"),
        ([calls(1, a=0.1)], [Route("calls", "", "a", 0.5)], "must add up to 1"),
        ([calls(1, a=0.1)], [Route("calls", "a", "")], "no route leads in"),
        ([calls(1, a=0.1)], [IN, Route("calls", "a", "b")], "'b': routes lead there, but it has no demand"),
        ([calls(1, a=0.1, b=0.1)], [IN], "'b': no route leads there"),
        ([calls(1, a=Demand(0.1, 2))], [IN], "the routes give the visits"),
        ([calls(1, a=0.1)], [IN, Route("calls", "b", "a")], "no job takes the route"),
        (
            [calls(1, a=0.1), users(2, b=0.1)],
            [IN, Route("users", "", "b"), Route("calls", "a", "b", 1, "users")],
            "both 'calls' and 'users'",
        ),
        ([users(2, a=0.1)], [Route("users", "a", "a")], "reference_station"),
    ],
)
def test_faults_in_the_flow_name_the_place(classes, routes, words):
    with pytest.raises(InvalidInputError, match=words):
        solve(Network(AB, classes, routes))
