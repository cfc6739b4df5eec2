"""XML from untrusted files: bounded in size and depth, and with no entities to expand."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from ..runtime.monitor import RxError

_MAX_DEPTH, _MAX_NODES = 64, 300_000


@dataclass
class Node:
    """An element. Names have no namespace prefix."""

    name: str
    attributes: dict[str, str]
    text: str = ""
    children: list[Node] = field(default_factory=list)

    def walk(self) -> Iterator[Node]:
        for child in self.children:
            yield child
            yield from child.walk()

    def all(self, name: str) -> list[Node]:
        """The elements of this name at any depth."""
        return [node for node in self.walk() if node.name == name]

    def text_of(self, name: str) -> str:
        """That of the first element of this name; empty if there is none."""
        return next((node.text for node in self.walk() if node.name == name), "")


def parse_xml(content: bytes | str, path: str, max_nodes: float = _MAX_NODES) -> Node:
    document = Node("", {})
    open_nodes: list[tuple[Node, list[str]]] = [(document, [])]
    count = 0

    def start(name: str, attributes: dict[str, str]) -> None:
        nonlocal count
        count += 1
        if count > max_nodes or len(open_nodes) > _MAX_DEPTH:
            raise ValueError(f"it has over {max_nodes:,} elements or {_MAX_DEPTH} levels")
        node = Node(name.rpartition(":")[2], attributes)
        open_nodes[-1][0].children.append(node)
        open_nodes.append((node, []))

    def end(_name: str) -> None:
        node, pieces = open_nodes.pop()
        node.text = "".join(pieces).strip()

    def refuse_doctype(*_: Any) -> None:
        raise ValueError("it has a DOCTYPE, which could define entities")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = lambda text: open_nodes[-1][1].append(text)
    parser.StartDoctypeDeclHandler = refuse_doctype
    try:
        parser.Parse(content, True)
    except (expat.ExpatError, ValueError, LookupError) as error:
        raise RxError(f"{path} cannot be read as XML: {error}. Download it again.") from error
    return document.children[0]
