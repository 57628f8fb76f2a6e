"""How the scaler ends a call, when the fault is not in the trigger's form."""

import grpc

from queuecast_server.runtime.failures import CallError

_MESSAGE_BYTES = 900  # A status travels in trailers, which are small.


def failure(code: grpc.StatusCode, message: str) -> CallError:
    return CallError(code, message.encode(errors="replace")[:_MESSAGE_BYTES].decode(errors="ignore"))
