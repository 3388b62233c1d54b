"""Reading YAML settings into a schema, with errors that name the line."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from derbench.errors import InputError, SettingError
from derbench.inputs.files import MEGABYTE, decode, read_bytes
from derbench.inputs.settings import Schema, validate

MAX_BYTES = MEGABYTE
MAX_DEPTH = 20
MAX_VALUES = 200_000

# YAML 1.2's scalars. PyYAML follows 1.1, where 17:00 is 1020, 1e-4 is text and `off` is false.
_INTEGER = re.compile(r"[-+]?\d{1,18}")
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WORDS = {"true": True, "false": False, "null": None, "~": None}
_WORDS_FOR_FLOATS = {".nan": "nan", ".inf": "inf", "+.inf": "inf", "-.inf": "-inf"}


@dataclass(frozen=True)
class Document:
    """A YAML file's content, and the line of each dotted key, such as `cases.0.battery`."""

    path: Path
    content: dict[str, Any]
    lines: Mapping[str, int] = field(default_factory=dict)

    def where(self, key: str) -> str:
        """The file, and the line of `key` or else of the nearest section around it."""
        while key and key not in self.lines:
            key = key.rpartition(".")[0]
        return f"{self.path}, line {self.lines[key]}" if key else str(self.path)

    @contextmanager
    def located(self) -> Iterator[None]:
        """Add the file and the line to any `SettingError`."""
        try:
            yield
        except SettingError as error:
            raise InputError(f"{self.where(error.key)}: {error}") from None

    def parse(self, schema: type[Schema]) -> Schema:
        with self.located():
            return validate(schema, self.content)


def read_yaml(path: Path) -> Document:
    # Text pasted from a web page has no-break spaces, which look like spaces and are not to YAML.
    text = decode(read_bytes(path, MAX_BYTES), path).replace("\N{NO-BREAK SPACE}", " ")
    builder = _Builder(path)
    try:
        builder.check_depth(text)
        root = yaml.compose(text, yaml.BaseLoader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(
            f"{path}{line}: not valid YAML ({error.problem}). "
            "Indent with spaces, close all brackets and quotes, and keep to one document."
        ) from None
    except yaml.YAMLError:
        raise InputError(f"{path}: holds control characters. Save it as plain text.") from None
    if not isinstance(root, yaml.MappingNode):
        raise InputError(f"{path}: holds no settings. Write them as `key: value` lines.")
    return Document(path, builder.build(root, "", 0), builder.lines)


class _Builder:
    """Turns YAML nodes into plain values, counting them so that aliases cannot explode."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines: dict[str, int] = {}
        self.count = 0

    def check_depth(self, text: str) -> None:
        """Run before composing, which recurses."""
        depth = 0
        for event in yaml.parse(text, yaml.BaseLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > MAX_DEPTH:
                raise InputError(f"{self.path}: nested more than {MAX_DEPTH} deep. Flatten it.")

    def build(self, node: yaml.Node, key: str, depth: int) -> Any:
        self.count += 1
        if self.count > MAX_VALUES or depth > MAX_DEPTH:
            raise self._error(
                node,
                f"expands past the limit of {MAX_VALUES:,} values or {MAX_DEPTH} levels. "
                "Remove aliases that repeat or contain each other.",
            )
        if isinstance(node, yaml.ScalarNode):
            if not (node.value or node.style):
                raise self._error(node, f"{key} has no value. Give it one, or remove it.")
            return node.value if node.style else _plain_scalar(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self._child(v, v, key, str(i), depth) for i, v in enumerate(node.value)]
        merged: dict[str, Any] = {}
        own: dict[str, Any] = {}
        for name, value in node.value:
            if not isinstance(name, yaml.ScalarNode):
                raise self._error(name, "a key must be a plain name.")
            if name.value == "<<" and isinstance(value, yaml.MappingNode):
                merged |= self.build(value, key, depth + 1)
            elif name.value in own:
                repeated = f"{key}.{name.value}".lstrip(".")
                raise self._error(name, f"{repeated} is given twice. Keep one.")
            else:
                own[name.value] = self._child(name, value, key, name.value, depth)
        return merged | own

    def _child(self, at: yaml.Node, node: yaml.Node, parent: str, name: str, depth: int) -> Any:
        key = f"{parent}.{name}" if parent else name
        self.lines[key] = at.start_mark.line + 1
        return self.build(node, key, depth + 1)

    def _error(self, node: yaml.Node, problem: str) -> InputError:
        return InputError(f"{self.path}, line {node.start_mark.line + 1}: {problem}")


def _plain_scalar(text: str) -> Any:
    word = text.lower()
    if word in _WORDS:
        return _WORDS[word]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text) or word in _WORDS_FOR_FLOATS:
        return float(_WORDS_FOR_FLOATS.get(word, text))
    return text
