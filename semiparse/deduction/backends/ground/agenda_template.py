"""The order in which the join kernel weighs items that depend on each other, without a list of their instances.

An item is *finished* when the rules have been applied to its value. The next to be finished is

1. one whose instances have all been added, as in Kahn's topological sort. Without cycles there always is one;
2. or else, under a maximum, the best so far, as in Knuth's (1977) search. That is final unless a weight exceeds 1.

A finished item that improves all the same is revised afterwards, in the rounds of Bellman and Ford.
"""

from __future__ import annotations

from semiparse.deduction.backends.ground.joins_arrays import Store
from semiparse.deduction.compiler.placeholders import inline, plus, separate

# --- kernel ---

FINISHED, OPEN, TO_REVISE = range(3)  # the status of an item
ROUNDING = 2.0**-49


@separate
def rise(store: Store, item: int, place: int) -> None:
    """Put an item into the heap, at a place or above it. The heap's first place is 1."""
    heap = store.heap
    while place > 1 and store.values[heap[place >> 1]] < store.values[item]:
        heap[place] = heap[place >> 1]
        store.marks[heap[place]].place = place
        place >>= 1
    heap[place] = item
    store.marks[item].place = place


@inline
def pop_best(store: Store) -> int:
    """Take the best item from the heap. The gap sinks to a leaf, from where the last item rises."""
    heap = store.heap
    state = store.state[0]
    best = heap[1]
    last = heap[state.heaped]
    state.heaped -= 1
    place = 1
    while 2 * place <= state.heaped:
        child = 2 * place
        child += child < state.heaped and store.values[heap[child + 1]] > store.values[heap[child]]
        heap[place] = heap[child]
        store.marks[heap[place]].place = place
        place = child
    if state.heaped:
        rise(store, last, place)
    store.marks[best].place = 0
    return int(best)


@inline
def offer(store: Store, item: int) -> None:
    """Put an open item into the heap, or move it up, as its value has improved."""
    state = store.state[0]
    place = store.marks[item].place
    if not place:
        state.heaped += 1
        place = state.heaped
    rise(store, item, place)


@inline
def revise_later(store: Store, item: int) -> None:
    """Put a finished item at the end of the queue of revisions, unless it is there."""
    state = store.state[0]
    if store.marks[item].status == FINISHED:
        store.marks[item].status = TO_REVISE
        store.revised[(state.first_revision + state.revisions) % len(store.revised)] = item
        state.revisions += 1


@inline
def add_instance(store: Store, head: int, product: float, magnitude: float) -> None:
    """Add the weight of an instance to its head. `magnitude` is that of the floats whose rounding it carries."""
    state = store.state[0]
    mark = store.marks[head]
    before = store.values[head]
    if mark.status != OPEN:
        # A cycle of weight 1 may gain by rounding.
        if product > before + ROUNDING * min(magnitude, 1e290):
            store.values[head] = product
            mark.parent = state.node
            mark.revisions += 1
            revise_later(store, head)
        return
    store.values[head] = plus(before, product)
    mark.missing -= 1
    if state.heaped >= 0 and product > before and (mark.missing or mark.place):
        offer(store, head)
    if not mark.missing:
        store.ready[state.ready] = head
        state.ready += 1


@separate
def next_to_finish(store: Store, zero: float) -> int:
    """Return the item whose turn it is; 0 if there is none. The heap is built when it is first needed."""
    state = store.state[0]
    while state.ready:
        state.ready -= 1
        if store.marks[store.ready[state.ready]].status == OPEN:
            return int(store.ready[state.ready])
    if state.heaped < 0 and state.idempotent:
        state.heaped = 0
        for item in range(state.first_open, state.items):
            if store.marks[item].status == OPEN and store.values[item] > zero:
                offer(store, item)
    while state.heaped > 0:
        item = pop_best(store)
        if store.marks[item].status == OPEN:
            return item
    if not state.revisions:
        return 0
    item = store.revised[state.first_revision]
    state.first_revision = (state.first_revision + 1) % len(store.revised)
    state.revisions -= 1
    return int(item)
