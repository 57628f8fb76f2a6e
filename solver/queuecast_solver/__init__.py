"""Queuecast's mathematics, as a library. The names here are public; the modules below are not."""

from queuecast_solver.budget import Budget
from queuecast_solver.errors import (
    InvalidInputError,
    OverloadError,
    SolverError,
    StoppedError,
    TooLargeError,
    Violation,
)
from queuecast_solver.methods.means import Method
from queuecast_solver.model.network import (
    ConcurrencyLimit,
    Demand,
    Discipline,
    JobClass,
    Network,
    Route,
    SpeedTable,
    Station,
)
from queuecast_solver.questions.parameters import Parameter
from queuecast_solver.questions.solution import Solution
from queuecast_solver.questions.solve import check, solve
from queuecast_solver.questions.sweep import SweepChunk, sweep

__all__ = [
    "Budget",
    "ConcurrencyLimit",
    "Demand",
    "Discipline",
    "InvalidInputError",
    "JobClass",
    "Method",
    "Network",
    "OverloadError",
    "Parameter",
    "Route",
    "Solution",
    "SolverError",
    "SpeedTable",
    "Station",
    "StoppedError",
    "SweepChunk",
    "TooLargeError",
    "Violation",
    "check",
    "solve",
    "sweep",
]
