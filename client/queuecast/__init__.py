"""The Queuecast client. Importing it loads neither Numba nor SciPy."""

from queuecast import v1
from queuecast.async_client import AsyncClient
from queuecast.client import Client
from queuecast.errors import (
    AuthenticationError,
    DeadlineExceededError,
    FieldViolation,
    InvalidRequestError,
    LimitExceededError,
    OverloadedNetworkError,
    QueuecastError,
    UnavailableError,
)
from queuecast.files.problems import ModelFileError
from queuecast.files.reader import load

__all__ = [
    "AsyncClient",
    "AuthenticationError",
    "Client",
    "DeadlineExceededError",
    "FieldViolation",
    "InvalidRequestError",
    "LimitExceededError",
    "ModelFileError",
    "OverloadedNetworkError",
    "QueuecastError",
    "UnavailableError",
    "load",
    "v1",
]
