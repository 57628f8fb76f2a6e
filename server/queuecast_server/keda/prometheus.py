"""Asks Prometheus for the loads."""

import asyncio
import logging
import socket
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from functools import lru_cache
from http.client import HTTPException
from urllib.parse import urlencode

import grpc

from queuecast.files.problems import quote
from queuecast_server.keda.endpoint import Endpoint
from queuecast_server.keda.failures import failure
from queuecast_server.keda.question import Query
from queuecast_server.keda.samples import LONGEST_BODY, QueryError, Sample, sample_from
from queuecast_server.runtime.logs import log

_CONNECTIONS = 32


class Prometheus:
    """Waits in threads of its own, so a slow Prometheus holds none of the solver's workers."""

    def __init__(self, endpoint: Endpoint, timeout: float, step: float) -> None:
        self._endpoint = endpoint
        self._timeout = timeout
        self._step = step
        self._threads = ThreadPoolExecutor(_CONNECTIONS, "prometheus")

    async def loads(self, queries: Mapping[str, Query]) -> dict[str, float]:
        """All at the last multiple of the step, so that every trigger and every server replica reads the same."""
        now = time.time()
        instant = now // self._step * self._step if self._step else now
        found = await asyncio.gather(*(self._load(each, instant) for each in queries.values()), return_exceptions=True)
        loads = {}
        for name, load in zip(queries, found, strict=True):
            if isinstance(load, BaseException):
                raise load
            loads[name] = load
        return loads

    async def _load(self, query: Query, instant: float) -> float:
        opened: list[socket.socket] = []
        asking = self._threads.submit(self._ask, query.text, instant, opened)
        try:
            async with asyncio.timeout(self._timeout):
                sample = await asyncio.wrap_future(asking)
        except QueryError as error:
            raise failure(error.code, f"{quote(query.key)}: {error}") from None
        except TimeoutError:
            cure = "simplify the query, or raise the server's --prometheus-timeout"
            message = f"{quote(query.key)}: Prometheus gave no answer in {self._timeout:g} s; {cure}"
            raise failure(grpc.StatusCode.DEADLINE_EXCEEDED, message) from None
        except (OSError, HTTPException) as error:
            why = getattr(error, "strerror", None) or "the answer is cut short, or is not HTTP"
            message = f"{quote(query.key)}: cannot reach Prometheus: {why}; check that it is up at --prometheus"
            raise failure(grpc.StatusCode.UNAVAILABLE, message) from None
        finally:
            if opened and not asking.done():  # This frees the thread, which an answer that trickles would keep.
                with suppress(OSError):
                    socket.socket.shutdown(opened[0], socket.SHUT_RDWR)
        for warning in sample.warnings[:3]:
            _warn_once(warning[:300])
        return sample.value

    def _ask(self, text: str, instant: float, opened: list[socket.socket]) -> Sample:
        # Thanos would else answer with only the part of the load that it could reach. Prometheus ignores the option.
        fields = {
            "query": text,
            "time": f"{instant:.3f}",
            "timeout": f"{self._timeout:.3f}",
            "partial_response": "false",
        }
        try:
            headers = self._endpoint.headers()
        except ValueError as error:
            raise QueryError(grpc.StatusCode.UNAVAILABLE, str(error)) from None
        with closing(self._endpoint.connection(self._timeout)) as connection:
            connection.connect()
            opened.append(connection.sock)
            connection.request("GET", f"{self._endpoint.path}?{urlencode(fields)}", headers=headers)
            with connection.getresponse() as response:
                return sample_from(response.status, response.read(LONGEST_BODY + 1))


@lru_cache(maxsize=256)
def _warn_once(warning: str) -> None:
    log(logging.WARNING, "prometheus_warning", warning)
