"""A packed forest that can draw itself. Import this module only when one is wanted, as networkx is slow to load."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable
from itertools import islice

import networkx

from semiparse.pictures.layout import printable, width_of
from semiparse.pictures.picture import (
    CELL,
    INK,
    MARGIN,
    WORD_INK,
    Picture,
    Pictured,
    svg_document,
    svg_lines,
    svg_text,
)

_MOST_NODES, _MOST_STEPS_OF_AN_ITEM, _LEVEL = 120, 6, 76
_Point = tuple[float, float]


class ForestGraph(Pictured, networkx.MultiDiGraph):
    """All derivations at once, with their common parts shared. The first node is the root.

    A node's `kind` is "item", "step", or for a leaf "word" or "fact". An item points to each step that derives it, and
    a step to its children. `print` and `svg()` show the top of a large forest, and `dot()` has all of it.
    """

    def _caption(self, node: Hashable) -> str:
        data = self.nodes[node]
        if "text" in data:
            return printable(data["text"])
        label, positions = data["label"], data["positions"]
        name = "/".join(label) if isinstance(label, tuple) else "_" if label is None else label
        spans = ",".join(f"{start}:{end}" for start, end in zip(positions[::2], positions[1::2]))
        return "goal" if node == ("goal",) else printable(f"{name}[{spans}]")

    def _children(self, node: Hashable) -> list[Hashable]:
        return [child for _, child, _ in sorted(self.out_edges(node, "order", default=0), key=lambda edge: edge[2])]

    def dot(self) -> str:
        """Return the whole forest in the language of Graphviz. A step is a point."""
        numbers = {node: number for number, node in enumerate(self)}
        lines = ["digraph forest {", "  ordering=out; edge [arrowhead=none];"]
        for node, kind in self.nodes(data="kind"):
            shape = {"step": "point", "item": "box"}.get(kind, "plaintext")
            label = "" if kind == "step" else self._caption(node)
            quoted = label.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
            lines.append(f'  n{numbers[node]} [shape={shape}, label="{quoted}"];')
            lines += [f"  n{numbers[node]} -> n{numbers[child]};" for child in self._children(node)]
        return "\n".join([*lines, "}\n"])

    def _top(self) -> dict[Hashable, list[list[Hashable]]]:
        """Return the nodes nearest to the root, each with the children of those of its steps that are shown."""
        shown: dict[Hashable, list[list[Hashable]]] = {root: [] for root in islice(self, 1)}
        agenda, size = list(shown), 1
        for item in agenda:
            for step in self._children(item)[:_MOST_STEPS_OF_AN_ITEM] if size < _MOST_NODES else ():
                shown[item].append(children := self._children(step))
                new = [child for child in dict.fromkeys(children) if child not in shown]
                shown.update((child, []) for child in new)
                agenda += new
                size += 1 + len(new)
        return shown

    def picture(self) -> Picture:
        """Return the forest as a list of steps for a terminal, and as a graph in SVG."""
        shown = self._top()
        total, count = sum(kind == "step" for _, kind in self.nodes(data="kind")), sum(map(len, shown.values()))
        notes = [f"Cut to {count} of {total:,} steps; dot() has them all."] * (count < total)
        notes += ["The forest is empty, as there is no derivation."] * (not shown)
        lines = [
            f"{self._caption(item)} <- " + "  |  ".join(" ".join(map(self._caption, step)) or "ε" for step in steps)
            for item, steps in shown.items()
            if steps
        ]
        return Picture("\n".join([*lines, *notes]), self._image(shown, notes))

    def _places(self, shown: dict[Hashable, list[list[Hashable]]]) -> dict[Hashable, _Point]:
        """Put the leaves in a row, and each other node above the middle of its children, as near as there is room."""
        levels, leaves, graph = dict[Hashable, int](), list[Hashable](), networkx.DiGraph()
        graph.add_nodes_from(shown)
        graph.add_edges_from((item, child) for item, steps in shown.items() for step in steps for child in step)
        rows: dict[int, list[Hashable]] = defaultdict(list)
        for node in networkx.dfs_postorder_nodes(graph):  # a child that is not yet done closes a cycle
            levels[node] = max((levels[child] + 1 for child in graph[node] if child in levels), default=0)
            (rows[levels[node]] if levels[node] else leaves).append(node)
        places: dict[Hashable, _Point] = {}

        def wished(node: Hashable) -> float:
            below = [places[child][0] for child in graph[node] if levels[child] < levels[node]]
            return math.fsum(below) / len(below) if below else 0.0

        for level, row in enumerate([leaves, *(rows[level] for level in range(1, len(rows) + 1))]):
            free = float(MARGIN)
            for node in sorted(row, key=wished):
                half = (width_of(self._caption(node)) + 2) * CELL / 2
                places[node] = max(wished(node), free + half), MARGIN + 12 + (len(rows) - level) * _LEVEL
                free = places[node][0] + half
        return places

    def _image(self, shown: dict[Hashable, list[list[Hashable]]], notes: list[str]) -> str:
        places, lines, labels, width, height = self._places(shown), [], [], 0.0, 0.0
        for node, (x, y) in places.items():
            for number, step in enumerate(shown[node]):
                colour = f"hsl({number * 137 % 360},70%,40%)" if len(shown[node]) > 1 else "#777"
                point = f"{x + 22 * (number - (len(shown[node]) - 1) / 2):.1f} {y + 22}"
                paths = [f"M{point}L{places[child][0]:.1f} {places[child][1] - 15}" for child in step]
                lines.append(svg_lines([f"M{x:.1f} {y + 5}L{point}", *paths, f"M{point}m-2 -2h4v4h-4z"], colour))
            size = width_of(text := self._caption(node)) * CELL
            labels.append(f'<rect x="{x - size / 2:.1f}" y="{y - 14}" width="{size:.1f}" height="19" fill="white"/>')
            labels.append(svg_text(text, x, y, INK if self.nodes[node]["kind"] == "item" else WORD_INK))
            width, height = max(width, x + size / 2), max(height, y)
        return svg_document(width + MARGIN, height + MARGIN + 4, [*lines, *labels], notes)
