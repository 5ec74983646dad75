"""YAML configs: the keywords of `sweep`, a source of data, and `select` and `cluster` sections."""

from __future__ import annotations

import re
import unicodedata
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from pcg_dask._checks import wrong
from pcg_dask._errors import InputError, unknown_choice
from pcg_dask._options import Options
from pcg_dask.workflow.planning.spec import Spec

MAX_BYTES = 2**20
MAX_DEPTH = 10
SUFFIXES = (".yaml", ".yml")
SOURCES = ("data", "simulate", "dataset")
CLUSTERS = ("workers", "scheduler", "cluster")
_SECTIONS = ("simulate", "select", "cluster")
# A column's name or a number may stand there too, so these are paths only if such a file exists.
_MAY_BE_FILES = ("covariates", "penalty_weights")
_ODD_SPACE = "([\u00a0\u2000-\u200b\u202f\u3000])"
_HIDDEN_SPACE = re.compile(rf"(?:^|[\s:,\[{{-]){_ODD_SPACE}|{_ODD_SPACE}(?:$|[\s:,\]}}#])")
_QUOTE_OR_COMMENT = re.compile(r"""\B("[^"]*"|'[^']*')|(^|[ \t])#.*""")


class _Loader(yaml.SafeLoader):
    """Refuses what would silently lose a setting, or let a small file grow huge."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise self._refusal("aliases (*name) are not supported; put text that starts with * in quotes")
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise self._refusal(f"it is nested more than {MAX_DEPTH} levels deep")
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, value in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(
                    problem=f"{key.value!r} is given twice", problem_mark=key.start_mark
                )
            if isinstance(value, yaml.ScalarNode) and value.value == "" and value.style is None:
                problem = f"{key.value!r} has no value; give one, or remove the line for the default"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(str(key.value))
        return super().construct_mapping(node, deep)

    def _refusal(self, problem: str) -> yaml.YAMLError:
        return yaml.MarkedYAMLError(problem=problem, problem_mark=self.peek_event().start_mark)


# YAML 1.1 would read a wall time of 12:00:00 as 43200, a seed of 010 as 8 and a gene called NO as false,
# and leave 1e-6 as text. These are the rules of YAML 1.2.
_Loader.yaml_implicit_resolvers = {}
for _tag, _pattern in {
    "null": "~|null|Null|NULL|",
    "bool": "true|True|TRUE|false|False|FALSE",
    "int": r"[-+]?(0|[1-9][0-9]{0,99})",
    "float": r"[-+]?([0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))([eE][-+]?[0-9]+)?",
}.items():
    _Loader.add_implicit_resolver(f"tag:yaml.org,2002:{_tag}", re.compile(f"(?:{_pattern})$"), None)


def read_config(path: Path, options: type[Options] = Spec) -> dict[str, Any]:
    """Read a config. Its paths are relative to the file."""
    config, keys = _parse(path), (*SOURCES, "store", *CLUSTERS, "select", *options.declared())
    for key, value in config.items():
        if key not in keys:
            raise InputError(f"{path}: {unknown_choice('key', key, keys)}")
        if key in _SECTIONS and not isinstance(value, dict):
            raise wrong(f"{path}: {key}", value, "a section of indented 'key: value' lines")
        if key in ("data", "store", "scheduler", "dataset") and not isinstance(value, str):
            raise wrong(f"{path}: {key}", value, "one piece of text (put it in quotes)")
    if sum(key in config for key in SOURCES) != 1:
        raise InputError(f"{path} must name its data with exactly one of: {', '.join(SOURCES)}.")
    if sum(key in config for key in CLUSTERS) > 1:
        raise InputError(f"{path} may hold only one of: {', '.join(CLUSTERS)}.")
    for key in ("data", "store"):
        if key in config and "://" not in config[key]:
            config[key] = str(path.parent / Path(config[key]).expanduser())
    for key in config.keys() & _MAY_BE_FILES:
        named, *columns = config[key] if isinstance(config[key], list) and config[key] else [config[key]]
        with suppress(OSError, RuntimeError, ValueError):
            if isinstance(named, str) and (file := path.parent / Path(named).expanduser()).is_file():
                config[key] = [str(file), *columns] if columns else str(file)
    return config


def _refuse_hidden_spaces(path: Path, content: str) -> None:
    """Name a space that came from a web page or a word processor: YAML takes it for a letter."""
    for number, line in enumerate(content.split("\n"), 1):
        if found := _HIDDEN_SPACE.search(_QUOTE_OR_COMMENT.sub('""', line)):
            sign = found[1] or found[2]
            kind = "non-breaking space" if sign in "\u00a0\u202f" else unicodedata.name(sign).lower()
            raise InputError(
                f"{path}, line {number} has a {kind} (U+{ord(sign):04X}), which YAML does not take for a "
                "space. Replace it with an ordinary one."
            )


def _parse(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the config {path}: {error.strerror}. Check the path.") from error
    if len(content) > MAX_BYTES:
        raise InputError(f"{path} is too large for a config: the limit is {MAX_BYTES // 2**20} MiB.")
    _refuse_hidden_spaces(path, content.decode(errors="replace"))
    try:
        config = yaml.load(content, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{path}{line} is not a valid config: {error.problem}.") from error
    except (yaml.YAMLError, ValueError, KeyError, AttributeError, TypeError) as error:
        raise InputError(f"{path} is not a valid config ({error}). Save it as YAML, in UTF-8.") from error
    if not isinstance(config, dict):
        raise InputError(f"{path} must hold 'key: value' lines, such as 'data: table.csv'.")
    return {key: value for key, value in config.items() if value is not None}
