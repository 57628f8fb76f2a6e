"""The model that a command works on."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from queuecast import ModelFileError, v1
from queuecast.files.model_file import ModelFile
from queuecast.files.names import speller
from queuecast.files.overrides import apply_overrides
from queuecast.files.reader import read_model
from queuecast.files.text import tidy
from queuecast.files.writer import to_yaml
from queuecast_cli.output import Failure, json_of, tell, write
from queuecast_cli.wording import printable


@dataclass(frozen=True)
class Reading:
    """How files are read: the `--set` changes, and the `--encoding`."""

    settings: tuple[str, ...]
    encoding: str | None

    def read(self, path: str) -> ModelFile:
        """Raises ModelFileError."""
        model = read_model(path, self.encoding)
        tell("Note", model.notes)
        return apply_overrides(model, self.settings)

    def open(self, path: str) -> ModelFile:
        with file_faults():
            return self.read(path)


@contextmanager
def file_faults() -> Iterator[None]:
    """Ends the command if a file cannot be read."""
    try:
        yield
    except ModelFileError as error:
        raise Failure(*str(error).split("\n")) from None


def save_model(network: v1.Network, path: Path | None, *, as_json: bool = False, comments: Sequence[str] = ()) -> None:
    """As YAML, unless JSON is asked for or the file's ending says so. JSON has no place for the comments."""
    ending = path.suffix.lower() if path else ""
    if ending in (".jmva", ".xml"):
        raise Failure(f"cannot write {path}: models are written as YAML or JSON; end the name with .yaml or .json")
    if as_json or ending == ".json":
        tell("Note", comments)
        write(json_of(network, defaults=False), path)
    else:
        write("".join(f"# {printable(comment)}\n" for comment in comments) + to_yaml(network), path)


def title_of(model: ModelFile) -> str:
    return model.network.name or model.source


def loaded_classes(network: v1.Network) -> dict[str, v1.JobClass]:
    """By name, those that have results of their own."""
    return {job_class.name: job_class for job_class in network.classes if job_class.WhichOneof("load")}


def delay_stations(network: v1.Network) -> set[str]:
    return {station.name for station in network.stations if station.discipline == v1.Discipline.DISCIPLINE_DELAY}


def typed_name(typed: str) -> str:
    """Bytes that the terminal's encoding cannot decode are spelt out, as a message can hold valid text only."""
    return tidy(typed).strip().encode(errors="backslashreplace").decode()


def class_named(network: v1.Network, typed: str) -> str:
    """The name as the model spells it. An unknown one is left for the solver to refuse."""
    return speller(each.name for each in network.classes)(typed_name(typed))


def station_named(network: v1.Network, typed: str) -> str:
    return speller(each.name for each in network.stations)(typed_name(typed))
