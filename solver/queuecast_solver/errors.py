"""What a question can fail with, and the wording that the messages share."""

from dataclasses import dataclass

_LONGEST_QUOTE = 60
_MOST_IN_MESSAGE = 5


class SolverError(Exception):
    """A question that gets no answer, for a reason that the caller can act on."""


@dataclass(frozen=True)
class Violation:
    """One fault. `field` is a path such as `network.stations[0].servers`."""

    field: str
    description: str


class InvalidInputError(SolverError, ValueError):
    """The input is wrong. `violations` says where."""

    def __init__(self, *violations: Violation) -> None:
        shown = [violation.description for violation in violations[:_MOST_IN_MESSAGE]]
        more = len(violations) - len(shown)
        super().__init__("\n".join([*shown, f"and {more} more"] if more else shown))
        self.violations = violations


class OverloadError(SolverError):
    """The open classes bring `station` at least as much work as it can do."""

    def __init__(self, message: str, station: str) -> None:
        super().__init__(message)
        self.station = station


class TooLargeError(SolverError):
    """The question is over a limit on size, work or memory."""


class StoppedError(SolverError):
    """The budget in force was stopped."""


def invalid(field: str, description: str) -> InvalidInputError:
    return InvalidInputError(Violation(field, description))


def quote(name: str) -> str:
    """A caller's text, short and free of control characters."""
    return repr(name if len(name) <= _LONGEST_QUOTE else name[: _LONGEST_QUOTE - 3] + "...")


def listed(names: list[str], most: int = 5) -> str:
    more = len(names) - most
    return ", ".join(map(quote, names[:most])) + (f" and {more} more" if more > 0 else "")
