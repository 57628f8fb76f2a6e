"""Tables and figures as they appear in docs/."""

from collections.abc import Iterable, Sequence


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]], note: str = "") -> str:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    return "\n".join([f"### {title}", "", *lines, "", *([note, ""] if note else [])])


def figure(value: float) -> str:
    """Three digits, or all those of the whole part."""
    return f"{value:,.0f}" if abs(value) >= 99.95 else f"{value:#.3g}"


def duration(seconds: float) -> str:
    scale, unit = (1.0, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{figure(seconds * scale)} {unit}"


def mebibytes(size: float) -> str:
    return f"{size / 2**20:,.1f} MiB"


def verdict(met: bool) -> str:
    return "yes" if met else "**no**"
