"""The gRPC status for each way in which a call can fail."""

from dataclasses import dataclass

import grpc
from google.protobuf import any_pb2
from google.rpc import error_details_pb2, status_pb2

from queuecast_solver import InvalidInputError, OverloadError, SolverError, TooLargeError

# A status travels in trailers, and from about 8 kB the caller would get RESOURCE_EXHAUSTED in place of it. The
# message is sent twice, once with three characters for each byte beyond ASCII, and the details in base 64.
_MESSAGE_BYTES = 900
_VIOLATION_BYTES = 2400


@dataclass(frozen=True)
class Status:
    code: grpc.StatusCode
    message: str
    details: bytes = b""  # A serialized google.rpc.Status.


def status_of(error: SolverError) -> Status:
    message = _cut(str(error), _MESSAGE_BYTES)
    if isinstance(error, InvalidInputError):
        return Status(grpc.StatusCode.INVALID_ARGUMENT, message, _bad_request(message, error))
    if isinstance(error, OverloadError):
        return Status(grpc.StatusCode.FAILED_PRECONDITION, message)
    if isinstance(error, TooLargeError):
        return Status(grpc.StatusCode.RESOURCE_EXHAUSTED, message)
    return Status(grpc.StatusCode.CANCELLED, message)


def _bad_request(message: str, error: InvalidInputError) -> bytes:
    bad_request = error_details_pb2.BadRequest()
    for violation in error.violations:
        bad_request.field_violations.add(field=_cut(violation.field, 400), description=_cut(violation.description, 800))
        if bad_request.ByteSize() > _VIOLATION_BYTES:
            del bad_request.field_violations[-1]
            break
    detail = any_pb2.Any()
    detail.Pack(bad_request)
    code = grpc.StatusCode.INVALID_ARGUMENT.value[0]
    return bytes(status_pb2.Status(code=code, message=message, details=[detail]).SerializeToString())


def _cut(text: str, most: int) -> str:
    encoded = text.encode()
    return text if len(encoded) <= most else encoded[: most - 3].decode(errors="ignore") + "..."
