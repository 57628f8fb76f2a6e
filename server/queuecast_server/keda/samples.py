"""The one number in an answer from Prometheus. Anything else is an error, and is never taken for no load."""

import json
import math
from dataclasses import dataclass
from typing import Any

import grpc

from queuecast.files.problems import quote

LONGEST_BODY = 2**20
_NO_NUMBER = grpc.StatusCode.FAILED_PRECONDITION


class QueryError(Exception):
    def __init__(self, code: grpc.StatusCode, message: str) -> None:
        super().__init__(message)
        self.code = code


@dataclass(frozen=True)
class Sample:
    value: float
    warnings: tuple[str, ...]


def sample_from(status: int, body: bytes) -> Sample:
    if status in (401, 403):
        cure = "check the server's --prometheus-token-file, or the user and password in its --prometheus"
        raise QueryError(grpc.StatusCode.UNAVAILABLE, f"Prometheus refused the server with HTTP {status}; {cure}")
    if len(body) > LONGEST_BODY:
        raise QueryError(_NO_NUMBER, f"Prometheus sent over {LONGEST_BODY >> 20} MiB; wrap the query in sum()")
    try:
        answer = json.loads(body)
        if status != 200 or answer["status"] != "success":
            raise _refusal(status, str(answer["errorType"]), str(answer["error"]))
        text = _text_in(answer["data"]["resultType"], answer["data"]["result"])
        value, warnings = float(text), tuple(map(str, answer.get("warnings") or ()))
    except (ValueError, LookupError, TypeError, RecursionError):
        message = f"the answer, with HTTP {status}, is not from Prometheus; check that it is up at --prometheus"
        raise QueryError(grpc.StatusCode.UNAVAILABLE, message) from None
    if not 0 <= value < math.inf:
        cure = "use rate() on a counter" if -math.inf < value < 0 else "look for a division by zero"
        raise QueryError(_NO_NUMBER, f"the query gave {quote(text)}, which is not a load; {cure}")
    return Sample(value, warnings)


def _refusal(status: int, kind: str, reason: str) -> QueryError:
    reason = repr(reason[:300])
    if kind == "timeout":
        return QueryError(grpc.StatusCode.DEADLINE_EXCEEDED, f"Prometheus timed out: {reason}; simplify the query")
    if status in (400, 422):
        return QueryError(grpc.StatusCode.INVALID_ARGUMENT, f"Prometheus refused the query: {reason}; mend it")
    return QueryError(grpc.StatusCode.UNAVAILABLE, f"Prometheus failed with HTTP {status}: {reason}; see its log")


def _text_in(kind: str, result: Any) -> str:
    if kind == "scalar":
        return str(result[1])
    if kind != "vector":
        raise QueryError(_NO_NUMBER, f"the query gave a {quote(str(kind))}; make it one number, as sum(rate(...)) is")
    if not result:
        cure = "check its names and labels, and that the target is scraped"
        raise QueryError(_NO_NUMBER, f"the query gave no series, which is not the same as no load; {cure}")
    if len(result) > 1:
        raise QueryError(_NO_NUMBER, f"the query gave {len(result)} series; wrap it in sum(), or choose one")
    if "histogram" in result[0]:
        raise QueryError(_NO_NUMBER, "the query gave a histogram; wrap it in histogram_count()")
    return str(result[0]["value"][1])
