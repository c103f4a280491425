"""The packed forest of an input, as a graph."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..deduction.chart import Fact
from ..semirings import Log
from .derivation import Reader
from .query import GOAL, Query


def forest_graph(query: Query) -> Any:
    import networkx

    filled, normal = query.fill(Log), query.normal
    reader, graph = Reader(query, filled), networkx.MultiDiGraph()
    words = {relation: tape for tape, relation in normal.inferences.words.items()}

    def node_for(item: Any) -> Any:
        if type(item) is Fact:
            code, start, end = query.inputs[words[item.relation]].arcs[item.row].tolist()
            token = normal.vocabularies[words[item.relation]].tokens[code // 2]
            node, label = (item.relation, code, start, end), token if isinstance(token, str) else token[0]
            graph.add_node(node, kind="word", label=label, positions=(start, end))
            return node
        if item not in graph:
            names = None if item == GOAL else normal.names[item[1]].label
            shown = names[0] if names and len(names) == 1 else names
            graph.add_node(item, kind="item", label=shown, positions=item[2:], log_weight=filled.chart.value(item))
            agenda.append(item)
        return item

    agenda: list[Any] = []
    if filled.value > -math.inf:
        node_for(GOAL)
    for item in agenda:
        into = filled.chart.edges(item)
        for edge in np.flatnonzero(into.scores > -math.inf).tolist():
            tails, step = into.tails(edge), ("step", len(graph))
            weight, rules = 0.0, []
            for fact in (tail for tail in tails if type(tail) is Fact):
                weight += filled.chart.table(fact.relation).values.item(fact.row)
                if fact.relation in normal.rows and (ways := reader.forest(fact)):
                    origins = [normal.productions[ways.tails(n)[0].equation].origin for n in range(len(ways.scores))]
                    rules += [normal.grammar.rules[origin.rule] for origin in origins if origin.rule >= 0]
            graph.add_node(step, kind="step", log_weight=weight, rules=rules)
            graph.add_edge(item, step)
            children = [tail for tail in tails if type(tail) is not Fact or tail.relation in words]
            graph.add_edges_from((step, node_for(child), {"order": n}) for n, child in enumerate(children))
    return graph
