"""A YAML or JSON document with its lines. Scalars stay text: only the field knows whether `2024` is a name."""

from dataclasses import dataclass
from typing import TypeAlias

# A model is six levels deep at most, and one of 50 classes at 200 stations has some 60,000 values.
MAX_DEPTH = 20
MAX_VALUES = 500_000
TOO_DEEP = f"nested more than {MAX_DEPTH} levels deep, which no model is"
TOO_MANY = f"more than the limit of {MAX_VALUES:,} values"


@dataclass(frozen=True, slots=True)
class Scalar:
    line: int
    text: str
    null: bool = False
    quoted: bool = False


@dataclass(frozen=True, slots=True)
class Items:
    line: int
    items: list["Node"]


@dataclass(frozen=True, slots=True)
class Pairs:
    """A mapping, with repeated keys kept. `merged` holds what YAML's `<<` brings in, the strongest first."""

    line: int
    pairs: list[tuple[Scalar, "Node"]]
    merged: tuple["Pairs", ...] = ()


Node: TypeAlias = Scalar | Items | Pairs
