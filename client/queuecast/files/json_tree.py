"""JSON text to a tree. The standard library's parser gives no lines, and YAML's rejects some valid JSON.

Comments and trailing commas are accepted, since editors allow them and they change no meaning.
"""

import json
import re
from collections.abc import Iterator

from queuecast.files.problems import ModelFileError, Problems, quote
from queuecast.files.tree import MAX_DEPTH, MAX_VALUES, TOO_DEEP, TOO_MANY, Items, Node, Pairs, Scalar

_TOKEN = re.compile(r'(?P<skip>\s+|//[^\n]*|/\*.*?(?:\*/|\Z))|"(?:[^"\\\n]++|\\.)*+"|[\w.+-]+|.', re.DOTALL)
_BARE = re.compile(r"true|false|[+-]?[0-9.][0-9.eE+-]*")


def parse_json(text: str, problems: Problems) -> Node:
    return _Parser(text, problems).document()


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    """Each token with its line, and then an empty one for the end."""
    line = last = 1
    for match in _TOKEN.finditer(text):
        if match["skip"]:
            line += match[0].count("\n")
        else:
            last = line
            yield line, match[0]
    yield last, ""


class _Parser:
    def __init__(self, text: str, problems: Problems) -> None:
        self._tokens = _tokens(text)
        self._problems = problems
        self._line, self._token = next(self._tokens)
        self._values = 0

    def document(self) -> Node:
        root = self._value(0)
        if self._token:
            raise self._expected("the end of the file")
        return root

    def _value(self, depth: int) -> Node:
        self._values += 1
        if depth > MAX_DEPTH or self._values > MAX_VALUES:
            raise self._problems.fatal(self._line, TOO_DEEP if depth > MAX_DEPTH else TOO_MANY)
        line = self._line
        if self._take("["):
            return Items(line, [self._value(depth + 1) for _ in self._members("]")])
        if self._take("{"):
            return Pairs(line, [(self._key(), self._value(depth + 1)) for _ in self._members("}")])
        if self._take("null"):
            return Scalar(line, "~", null=True)  # As YAML spells it where it cannot be a name.
        if _BARE.fullmatch(bare := self._token):
            self._take(bare)
            return Scalar(line, bare)
        return self._string("a value, with text such as 20ms in double quotes")

    def _members(self, closer: str) -> Iterator[None]:
        """Yields at the start of each member, and takes the commas and the closing bracket."""
        while not self._take(closer):
            yield
            if not self._take(",") and self._token != closer:
                raise self._expected(f"',' or '{closer}'")

    def _key(self) -> Scalar:
        key = self._string("a key in double quotes")
        if not self._take(":"):
            raise self._expected("':'")
        return key

    def _string(self, expected: str) -> Scalar:
        if not self._token.startswith('"'):
            raise self._expected(expected)
        try:
            scalar = Scalar(self._line, json.loads(self._token, strict=False))
        except ValueError:
            raise self._expected("text with a closing quote and valid escapes") from None
        self._take(self._token)
        return scalar

    def _take(self, token: str) -> bool:
        if self._token != token:
            return False
        self._line, self._token = next(self._tokens)
        return True

    def _expected(self, what: str) -> ModelFileError:
        found = quote(self._token) if self._token else "the end of the file"
        return self._problems.fatal(self._line, f"not valid JSON: found {found}; expected {what}")
