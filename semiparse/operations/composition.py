"""Intersect a grammar with a lattice, or compose it with a transducer (Bar-Hillel et al. 1961; Pasti et al. 2023).

Each symbol is paired with the states at the ends of its components. A run of arcs that read nothing belongs to the word
that is read next, and the last such run to the start symbol. So each pair of a derivation and a path is one derivation.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator
from functools import cache
from itertools import pairwise, product
from typing import Any, NamedTuple

from semiparse.collector import without_collection
from semiparse.errors import InputError
from semiparse.grammars.base import Grammar, checked_grammar
from semiparse.grammars.form import WORD, Form, Layout, Production, Token, identity, tokens, word_tapes
from semiparse.grammars.lattice import Lattice
from semiparse.grammars.tagged import Tagged
from semiparse.grammars.transducer import Transducer, TransducerArc
from semiparse.grammars.utf8 import spelled
from semiparse.limits import DEFAULT_LIMITS, Limits, checked_limits
from semiparse.lowering.forms import GrammarForms
from semiparse.lowering.vocabulary import Vocabulary
from semiparse.memory import within_memory
from semiparse.operations.building import Builder, check_tape
from semiparse.operations.instances import live_instances, words_on
from semiparse.transforms.binarize import binarize
from semiparse.transforms.export import rule_weights, scaled

_BYTES_A_RULE = 1500


@within_memory
def intersect(
    grammar: Grammar, lattice: Lattice | str | list[str], tape: int = 0, *, limits: Limits = DEFAULT_LIMITS
) -> Any:
    """Return the grammar in which a sentence weighs what it does in `grammar`, times its weight in the lattice.

    With one sentence in place of a lattice, that is its parse forest as a grammar.

    For a grammar of pairs, `tape` says which side the lattice weights. `limits` bounds the work.
    """
    if isinstance(lattice, str | list | tuple):
        words = (
            lattice
            if not isinstance(lattice, str)
            else [lattice]
            if checked_grammar(grammar).reads_text
            else lattice.split()
        )
        lattice = Lattice([(n, n + 1, word) for n, word in enumerate(words)], 0, [len(words)])
    if not isinstance(lattice, Lattice):
        raise InputError(
            f"intersect takes a Lattice or a sentence, not a {type(lattice).__name__}; for a Transducer, use compose"
        )
    return compose(grammar, Transducer.copying(lattice), tape, limits=limits)


@without_collection()
@within_memory
def compose(grammar: Grammar, transducer: Transducer, tape: int = 0, *, limits: Limits = DEFAULT_LIMITS) -> Any:
    """Return the grammar in which y weighs the sum, over all x, of x in `grammar` times the pair x, y in the
    transducer.

    The result has the words that the transducer writes, and so no model for unknown ones.

    For a grammar of pairs, `tape` says which side the transducer reads. `limits` bounds the work.
    """
    checked_limits(limits)
    check_tape(grammar, tape)
    if not isinstance(transducer, Transducer):
        raise InputError(f"compose takes a Transducer, not a {type(transducer).__name__}; for a Lattice, use intersect")
    words = tuple(dict.fromkeys(arc.input for arc in transducer.arcs if arc.input))
    selection = grammar.for_input([words if n == tape else None for n in range(grammar.tapes)])
    grammar = selection.grammar if selection else grammar
    grammar = (grammar.tapes > 1 and grammar.binarized()) or grammar
    has_tags = any(isinstance(arc.input, Tagged) for arc in transducer.arcs)
    vocabulary = GrammarForms(grammar).vocabulary(tape, tagged=has_tags)
    # A synchronous rule keeps its words, since an SCFG has no symbol for one tape alone.
    form = binarize(vocabulary.form, lambda block: grammar.tapes == 1 and len(tokens(block.layout)) > 2)
    automaton = _Automaton(_in_bytes(transducer) if grammar.reads_text else transducer, vocabulary, limits)
    builder = _Composer(form, tape, automaton).built(rule_weights(form, grammar), limits)
    return builder.grammar(grammar.with_rules(grammar.rules, unknown=None) if grammar.unknown else grammar)


def _in_bytes(transducer: Transducer) -> Transducer:
    arcs = []
    for number, (source, target, read, written, log) in enumerate(transducer.arcs):
        inputs, outputs = (spelled([word]) if word else [] for word in (read, written))
        size = max(1, len(inputs), len(outputs))
        states = [source, *((TransducerArc, number, n) for n in range(1, size)), target]
        for n, ends in enumerate(pairwise(states)):
            arcs.append((*ends, "".join(inputs[n : n + 1]), "".join(outputs[n : n + 1]), 0.0 if n else log))
    return Transducer(arcs, transducer.start, transducer.finals)


class _Reading(NamedTuple):
    """One way to read a word: the states between which empty arcs come first, if any do, and the arc's output and
    weight."""

    gap: tuple[int, int] | None
    output: str | None
    log_weight: float


class _Automaton:
    """A transducer with its states numbered from the start, and with the grammar's tokens for its input words."""

    def __init__(self, transducer: Transducer, vocabulary: Vocabulary, limits: Limits):
        numbers: dict[Hashable, int] = defaultdict(lambda: len(numbers), {transducer.start: 0})
        arcs = [
            (numbers[s], numbers[t], read, written, log)
            for s, t, read, written, log in transducer.arcs
            if log > -math.inf
        ]
        self.finals = {numbers[state]: log for state, log in transducer.finals.items() if log > -math.inf}
        self.size, self.empty, solid = (
            len(numbers),
            defaultdict[int, list[Any]](list),
            defaultdict[int, list[Any]](list),
        )
        tokens_of = cache(lambda word, tag: [vocabulary.tokens[code // 2] for code in vocabulary.codes(word)])
        for source, target, read, written, log in arcs:
            if read is None:
                self.empty[source].append((target, written and str(written), log))
            else:
                solid[source] += [
                    (token, target, written and str(written), log)
                    for token in tokens_of(read, getattr(read, "tag", None))
                ]
        self.after_gap = [self._after_gap(state) for state in range(self.size)]
        """For each state, those that one empty arc or more lead to."""
        limits.check_chart(200 * sum(len(solid[via]) for after in self.after_gap for via in after))
        self.readings = defaultdict[tuple[Token, int, int], list[_Reading]](list)
        for state, after in enumerate(self.after_gap):
            for via, gap in [(state, None), *((via, (state, via)) for via in after)]:
                for token, target, written, log in solid[via]:
                    self.readings[token, state, target].append(_Reading(gap, written, log))

    def _after_gap(self, state: int) -> dict[int, None]:
        found, agenda = dict[int, None](), [state]
        for source in agenda:
            agenda += (
                new := [target for target in dict.fromkeys(arc[0] for arc in self.empty[source]) if target not in found]
            )
            found |= dict.fromkeys(new)
        return found

    def endings(self, state: int) -> list[_Reading]:
        """Return the ways from a state to the end of a path."""
        ways = [(state, None), *((via, (state, via)) for via in self.after_gap[state])]
        return [_Reading(gap, None, self.finals[via]) for via, gap in ways if via in self.finals]


class _Composer:
    """Writes the productions of the result."""

    def __init__(self, form: Form, tape: int, automaton: _Automaton):
        self.form, self.tape, self.automaton, self.builder = form, tape, automaton, Builder(form.tapes)
        self.gaps: list[tuple[int, tuple[int, int], tuple[bool, ...]]] = []

    def built(self, weights: list[float], limits: Limits) -> Builder:
        automaton, form, symbol = self.automaton, self.form, self.builder.form.symbol
        ends = {state: ways for state in range(automaton.size) if (ways := automaton.endings(state))}
        groups = list(live_instances(form, self.tape, automaton.readings, automaton.size, ends, limits))
        limits.check_chart(_BYTES_A_RULE * sum(len(rows) for _, rows in groups))
        found = [
            (places, form.productions[n], weights[n], states) for places, rows in groups for n, *states in rows.tolist()
        ]
        choices = [
            [
                automaton.readings[word, states[a], states[b]]
                for word, (a, b) in zip(words_on(self.tape, p), places.words)
            ]
            if p.words
            else []
            for places, p, _, states in found
        ]
        limits.check_chart(_BYTES_A_RULE * sum(math.prod(map(len, each)) for each in choices))
        for (places, production, weight, states), readings in zip(found, choices):
            head, *children = (
                symbol((old, *[states[n] for n in own]), form.names[old])
                for old, own in zip((production.head, *production.children), (places.head, *places.children))
            )
            for chosen in product(*readings):
                self._add(Production(head, tuple(children), production.layout, production.words), chosen, weight)
        self._add_start(ends)
        for gap, (source, end), other_tapes in self.gaps:
            layout = self._alone((WORD,), other_tapes)
            for target, written, log in automaton.empty[source]:
                for rest in [None] * (target == end) + [(target, end)] * (end in automaton.after_gap[target]):
                    self._add(Production(gap, (), layout, ("",)), [_Reading(rest, written, log)], 1.0, gap_first=False)
        return self.builder

    def _add_start(self, ends: dict[int, list[_Reading]]) -> None:
        result, old = self.builder.form, self.form.roots[None][0]
        roots = [
            (result.numbers[old, 0, end], way)
            for end, ways in ends.items()
            if (old, 0, end) in result.numbers
            for way in ways
        ]
        if len(roots) == 1 and roots[0][1] == (None, None, 0.0):
            result.roots[None] = [roots[0][0]]
            return
        result.roots[None] = [start := result.symbol("start")]
        layout = tuple(((0, WORD),) if n == self.tape else tape for n, tape in enumerate(identity((1,) * result.tapes)))
        for root, way in roots:
            self._add(Production(start, (root,), layout, ("",)), [way], 1.0)

    def _alone(self, component: tuple[int, ...], other_tapes: tuple[bool, ...]) -> Layout:
        return tuple((component,) if n == self.tape else ((),) * has for n, has in enumerate(other_tapes))

    def _gap(self, states: tuple[int, int], layout: Layout) -> int:
        """Return the symbol for the runs of empty arcs between two states.

        It has a place on each tape that its parent has.
        """
        key, result = ("gap", states, tuple(map(bool, layout))), self.builder.form
        if key not in result.numbers:
            self.gaps.append((result.symbol(key), *key[1:]))
        return result.numbers[key]

    def _add(self, production: Production, readings: Any, weight: float, gap_first: bool = True) -> None:
        """Add a production with what each of `readings` writes in the place of a word of the tape."""
        if not readings:
            self.builder.add(production, weight)
            return
        head, old_children, layout, old_words, _ = production
        children, ahead = list(old_children), iter(readings)

        def parts(token: int) -> Iterator[int]:
            if token != WORD:
                yield token
                return
            gap, output, _ = next(ahead)
            children.extend([self._gap(gap, layout)] if gap else [])
            yield from ([len(children) - 1] * bool(gap) + [WORD] * bool(output))[:: 1 if gap_first else -1]

        own = tuple(tuple(new for token in component for new in parts(token)) for component in layout[self.tape])
        added = tuple(range(len(old_children), len(children)))
        new_layout = tuple(
            own if n == self.tape else (*tape[:-1], *(c + added for c in tape[-1:])) for n, tape in enumerate(layout)
        )
        outputs = iter(reading.output for reading in readings)
        words = [next(outputs) if on == self.tape else word for word, on in zip(old_words, word_tapes(layout))]
        log = math.fsum(reading.log_weight for reading in readings)
        self.builder.add(Production(head, tuple(children), new_layout, tuple(filter(None, words))), scaled(weight, log))
