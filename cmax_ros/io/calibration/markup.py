"""YAML and XML as dictionaries, lists and strings, with limits on nesting and expansion."""

from __future__ import annotations

import re
from typing import Any
from xml.parsers import expat

import yaml

from ...core.errors import CmaxError
from ..base.guard import one_line
from ..base.limits import MAX_NESTING

_MAX_NODES = 100_000


def load_yaml(text: str, name: str) -> Any:
    """The first document. Tags are ignored, so no object is ever constructed."""
    text = re.sub(r"\A%YAML:.*", "", text.lstrip("\n"))  # OpenCV's directive is not valid YAML.
    # YAML forbids these, which editors and other code pages leave in indentation and in names.
    text = re.sub(r"[\x1a\x7f-\x9f]", "", text.replace("\t", "  ").replace("\u00a0", " "))
    loader = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
    try:
        # Aliases count as the nodes that they repeat.
        opened: list[tuple[str | None, int]] = []
        sizes: dict[str | None, int] = {}
        nodes = 0
        for event in yaml.parse(text, loader):
            if isinstance(event, yaml.CollectionStartEvent):
                opened.append((event.anchor, nodes))
                sizes[event.anchor] = _MAX_NODES
            elif isinstance(event, yaml.CollectionEndEvent):
                anchor, before = opened.pop()
                sizes[anchor] = nodes - before
            nodes += sizes.get(event.anchor, 1) if isinstance(event, yaml.AliasEvent) else 1
            if len(opened) > MAX_NESTING or nodes > _MAX_NODES:
                raise _too_large(name)
        return next(iter(yaml.load_all(text, loader)), None)
    except yaml.YAMLError as error:
        raise CmaxError(f"{name} is not valid YAML ({one_line(error)}): correct it") from error


def load_xml(text: str, name: str) -> Any:
    """The content of the root element."""
    opened: list[tuple[dict[str, Any], list[str]]] = [({}, [])]

    def start(tag: str, attributes: dict[str, str]) -> None:
        if len(opened) > MAX_NESTING:
            raise _too_large(name)
        opened.append(({}, []))

    def end(tag: str) -> None:
        children, pieces = opened.pop()
        opened[-1][0][tag] = children or "".join(pieces).strip().strip('"')

    def refuse_entity(*declaration: Any) -> None:
        raise CmaxError(f"{name} declares XML entities, which no calibration needs: remove the DOCTYPE")

    parser = expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda data: opened[-1][1].append(data)
    parser.EntityDeclHandler = refuse_entity
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise CmaxError(f"{name} is not valid XML ({one_line(error)}): correct it") from error
    return next(iter(opened[0][0].values()))


def _too_large(name: str) -> CmaxError:
    return CmaxError(
        f"{name} is nested more than {MAX_NESTING} deep or has more than {_MAX_NODES} values: "
        "check that it is the right file"
    )
