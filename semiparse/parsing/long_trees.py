"""The best derivation of a long input, without the bookkeeping that a k-best list needs at each node."""

from __future__ import annotations

from functools import reduce
from itertools import chain

import numpy as np

from semiparse.collector import without_collection
from semiparse.deduction.forests.packed import Walk
from semiparse.deduction.forests.ranking import best_edge, tie_margin
from semiparse.deduction.forests.search import Choice, best_first, fold
from semiparse.grammars.clauses import Step
from semiparse.grammars.form import canonical
from semiparse.lowering.inputs import Sentence
from semiparse.parsing.chart import GOAL
from semiparse.parsing.derivation import Derivation
from semiparse.parsing.reading import ProofReader, step_of
from semiparse.semirings.working import log_product
from semiparse.transforms.equations import Use

_FEWEST_WORDS = 50


def best_at_once(reader: ProofReader) -> Derivation | None:
    """The derivation that `best_first` would give first; None where that search is needed, or is as quick."""
    source, *others = reader.facts.inputs
    if not reader.walk or others or not isinstance(source, Sentence) or source.end < _FEWEST_WORDS:
        return None
    with without_collection():
        found = _rule_facts(reader.walk)
        return found and _derivation(reader, reader.walk, *found)


def _rule_facts(walk: Walk) -> tuple[list[int], list[int]] | None:
    """For each item of the best proof, in pre-order: the fact of its rule, and how many items it is derived from.

    None if the best edges lead round a cycle, as they may where that weighs 1.
    """
    forest, size = walk.forest, len(walk.forest.given)
    scores, best = reduce(log_product, forest.values[forest.tails].T), forest.values[forest.heads]
    (near,) = np.nonzero((best > -np.inf) & (scores >= best - 2 * tie_margin(best.clip(-1e300))))
    is_item, chosen = np.zeros(size, bool), np.zeros((size, 3), np.int64)
    is_item[forest.heads] = True
    tails = forest.tails[near, :3]
    chosen[forest.heads[near], : tails.shape[1]] = tails
    chosen[:, 1:] *= is_item[chosen[:, 1:]]
    chosen[np.bincount(forest.heads[near], minlength=size) != 1, 0] = 0  # a tie, to be broken if it is met
    rules, firsts, seconds = chosen.T.tolist()

    facts, ranks, pending = list[int](), list[int](), [walk.nodes[GOAL]]
    for _ in range(size):
        if not pending:
            return facts[1:], ranks[1:]
        node = pending.pop()
        rule, first, second = rules[node], firsts[node], seconds[node]
        if not rule:
            edge = best_edge(walk.edges(walk.named(node)))
            row = forest.tails[forest.graph.incoming(node, forest.values, forest.semiring)[0][edge]].tolist()
            rule, first, second = [row[0], *(tail for tail in row[1:] if is_item[tail]), 0, 0][:3]
        facts.append(rule)
        ranks.append(2 if second else 1 if first else 0)
        if second:
            pending.append(second)
        if first:
            pending.append(first)
    return None


def _derivation(reader: ProofReader, walk: Walk, facts: list[int], ranks: list[int]) -> Derivation:
    """Undo the transforms, as `ProofReader.combiner` does, with a short cut for productions that they left alone."""
    proofs = {node: next(best_first(reader.forest, walk.named(node)))[1] for node in set(facts)}
    plain: dict[int, tuple[int, object, int] | None] = {}  # the fields of the step, or None for a helper
    for node, proof in proofs.items():
        if len(proof) == 2 and isinstance(use := proof[1].node, Use):
            production = reader.normal.productions[use.equation]
            if not production.origin.order and canonical(production.layout)[1] in ((), (0,), (0, 1)):
                source = production.origin.source
                own = reader.form.productions[source].origin
                plain[node] = None if source < 0 else (own.rule, own.note, own.source)
    combine, item, done = reader.combiner(step_of), Choice(("item",), 0, ()), list[list[Step]]()
    for node, rank in zip(reversed(facts), reversed(ranks)):
        if node not in plain:
            done.append(list(combine(item, [fold(proofs[node], combine), *(done.pop() for _ in range(rank))])))
            continue
        children = done.pop() + done.pop() if rank == 2 else done.pop() if rank else []
        fields = plain[node]
        done.append([tuple.__new__(Step, (fields[0], fields[1], children, fields[2]))] if fields else children)
    rules_of = {node: reader.rules_of(proof) for node, proof in proofs.items()}
    return reader.finished(done[0][0], list(chain.from_iterable(map(rules_of.__getitem__, facts))), [])
