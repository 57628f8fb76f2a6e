"""The most that one call may ask for. Each field is a flag of `queuecast serve`, with `--max-` before it."""

from collections.abc import Iterable
from dataclasses import dataclass

from queuecast import v1


@dataclass(frozen=True)
class Limits:
    message_bytes: int = 32 * 2**20
    stations: int = 5_000
    classes: int = 500
    routes: int = 100_000
    population: int = 100_000_000
    servers: int = 100_000
    sweep_points: int = 2_000_000
    batch_size: int = 100_000
    work: float = 240.0  # Nominal seconds.
    memory_bytes: int = 2**31

    def require(self, name: str, size: float, what: str, advice: str) -> None:
        """`what` has a place for the size."""
        if size > (limit := getattr(self, name)):
            from queuecast_solver import TooLargeError  # This loads Numba, which `serve --help` does without.

            flag = f"--max-{name.replace('_', '-')}"
            shown = f"{size:,.0f}" if size < 1e15 else f"{size:.3g}"
            raise TooLargeError(
                f"{what.format(shown)}, and the limit is {limit:,}; {advice}, or use a server with a higher {flag}"
            )

    def admit(self, network: v1.Network) -> None:
        """Looks at the message alone, so that a refusal is quick."""
        self.require("stations", len(network.stations), "the network has {} stations", "use replicas for copies")
        self.require("classes", len(network.classes), "the network has {} classes", "merge classes that are alike")
        self.require("routes", len(network.routes), "the network has {} routes", "give visit counts in their place")
        self.admit_jobs(sum([job_class.population for job_class in network.classes]))
        self.admit_servers([station.servers for station in network.stations])

    def admit_jobs(self, jobs: float) -> None:
        self.require("population", jobs, "the network has {} jobs", "model so many users as an open class")

    def admit_servers(self, counts: Iterable[float]) -> None:
        self.require("servers", max(counts, default=0), "a station has {} servers", "make it a delay station")
