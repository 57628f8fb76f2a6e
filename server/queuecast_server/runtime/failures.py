"""The ways in which the server itself ends a call."""

from enum import Enum

import grpc

from queuecast_server.status import Status


class Reason(Enum):
    """Why a call was refused. The values are metric labels."""

    LIMIT = "limit"
    QUEUE = "queue"
    MEMORY = "memory"
    TOKEN = "token"


class CallError(Exception):
    """Ends a call with this status. It is no `SolverError`, so a batch does not take it for one item's failure."""

    def __init__(self, code: grpc.StatusCode, message: str, reason: Reason | None = None) -> None:
        super().__init__(message)
        self.status = Status(code, message)
        self.reason = reason


def unavailable(reason: Reason, message: str) -> CallError:
    return CallError(grpc.StatusCode.UNAVAILABLE, message, reason)
