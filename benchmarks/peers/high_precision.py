"""One closed class by plain convolution in 60 digits. Every term is positive, and no exponent overflows."""

from decimal import Decimal, localcontext
from itertools import accumulate
from operator import mul

from benchmarks.models import Answer, Model

Series = list[Decimal]


def solve(model: Model) -> Answer:
    (jobs,), (demand,), (think_time,) = model.populations, model.demand, model.think_time
    with localcontext(prec=60):
        stations = [_weights(time, servers, jobs) for time, servers in zip(demand, model.servers, strict=True)]
        before = list(accumulate(stations, _convolve, initial=_weights(think_time, jobs, jobs)))
        whole = before.pop()
        after, queues = _weights(0, 1, jobs), []
        for own, earlier in zip(reversed(stations), reversed(before), strict=True):
            rest = _convolve(earlier, after)
            queues.append(float(sum(k * own[k] * rest[jobs - k] for k in range(jobs + 1)) / whole[jobs]))
            after = _convolve(after, own)
        return Answer([float(whole[jobs - 1] / whole[jobs])], queues[::-1])


def _weights(demand: float, servers: int, jobs: int) -> Series:
    return list(accumulate((Decimal(demand) / min(k, servers) for k in range(1, jobs + 1)), mul, initial=Decimal(1)))


def _convolve(a: Series, b: Series) -> Series:
    return [sum(map(mul, a, b[n::-1]), Decimal(0)) for n in range(len(a))]
