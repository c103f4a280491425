"""The interpreter's algorithm on arrays: join plans come as tables, and one hash table holds every index."""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.ground.joins_arrays import Plans, Store
from semiparse.deduction.compiler.placeholders import Index, inline

# --- kernel ---

KEY, BIND, CHECK, AT_MOST, EQUAL, UNEQUAL, SOLVE = range(7)  # what a row of plans.slots does
INDEX, POSITION, RELATION, FIRST, LAST = range(5)  # columns of plans.steps
ITEM, NEXT, HASH = range(3)  # columns of store.entries
ITEMS, ENTRIES, EDGES, INDEXED, DONE, CULPRIT = range(6)  # entries of store.used
FINISHED, FULL, NAME_IN_ARITHMETIC, ENDLESS = range(4)
FIRST_NAME = 2**50


@inline
def mix(code: Index, value: int) -> Index:
    """Fold one more value into a hash code."""
    code = np.int64(np.uint64(code ^ value) * np.uint64(0x2545F4914F6CDD1D))  # a signed product must not overflow
    return code ^ (code >> 32)


@inline
def of_index(code: Index, index: int) -> Index:
    """Codes of different indexes never collide, or an item would be found twice. Index -1 holds whole items."""
    return (code & 0xFFFFFFFFFFFF) | ((index + 1) << 48)


@inline
def enter(store: Store, code: Index, item: int) -> None:
    """Put an item into the hash table under `code`."""
    entry, bucket = store.used[ENTRIES], code & (len(store.buckets) - 1)
    store.entries[entry, ITEM], store.entries[entry, NEXT] = item, store.buckets[bucket]
    store.entries[entry, HASH] = code
    store.buckets[bucket], store.used[ENTRIES] = entry, entry + 1


@inline
def number(store: Store, row: np.ndarray, length: int, create: bool) -> int:
    """The number of the item row[:length], a relation and its arguments; 0 if it is absent and stays so."""
    code = np.int64(-1)
    for column in range(length):
        code = mix(code, row[column])
    code = of_index(code, -1)
    entry = store.buckets[code & (len(store.buckets) - 1)]
    while entry:
        item, same = store.entries[entry, ITEM], store.entries[entry, HASH] == code
        for column in range(length if same else 0):
            same &= store.items[item, column] == row[column]
        if same:
            return int(item)
        entry = store.entries[entry, NEXT]
    if not create:
        return 0
    item = store.used[ITEMS]
    for column in range(length):
        store.items[item, column] = row[column]
    enter(store, code, item)
    store.used[ITEMS] = item + 1
    return int(item)


@inline
def total(plans: Plans, registers: np.ndarray, term: int) -> tuple[int, bool]:
    """The value of a sum, and whether it does arithmetic on a name."""
    value, misused = plans.sums[term, 0], False
    for part in range(plans.sums[term, 2], plans.sums[term, 3]):
        value += plans.parts[part, 1] * registers[plans.parts[part, 0]]
        misused |= registers[plans.parts[part, 0]] >= FIRST_NAME
    return value, misused and plans.sums[term, 1] != 0


@inline
def match(plans: Plans, store: Store, registers: np.ndarray, step: int, item: int) -> int:
    """1 if the item fits the step, 0 if not, -1 on arithmetic with a name."""
    for slot in range(plans.steps[step, FIRST], plans.steps[step, LAST]):
        action, register, offset = plans.slots[slot, 0], plans.slots[slot, 2], plans.slots[slot, 3]
        if action >= AT_MOST:
            value, misused = total(plans, registers, plans.slots[slot, 1])
            if misused and action == AT_MOST:
                return -1
            if action == SOLVE and not misused:
                registers[register] = value
            elif not (value <= 0 if action == AT_MOST else (value == 0 and not misused) == (action != UNEQUAL)):
                return 0
            continue
        value = store.items[item, plans.slots[slot, 1]]
        if action == BIND:
            registers[register] = value - offset
            if offset and value >= FIRST_NAME:
                return -1
        elif value != registers[register] + offset:
            return 0
    return 1


@inline
def execute(plans: Plans, store: Store, plan: int, node: int, largest: int) -> int:
    """Find, by backtracking, every instance of one plan that starts from `node`."""
    registers, cursors, codes, tails, head = store.registers, store.cursors, store.codes, store.tails, store.head
    first, last, arity = plans.plans[plan, 0], plans.plans[plan, 1], plans.plans[plan, 4]
    step, item = first, node
    while True:
        fits = match(plans, store, registers, step, item)
        if fits < 0:
            return NAME_IN_ARITHMETIC
        if item == node and plans.steps[step, POSITION] < plans.steps[first, POSITION]:
            fits = 0  # an instance that uses the new item twice is found from its first use only
        tails[plans.steps[step, POSITION]] = item if plans.steps[step, POSITION] < plans.plans[plan, 5] else -item
        if fits and step < last:
            step += 1
            code = mix(-1, plans.steps[step, INDEX])
            for slot in range(plans.steps[step, FIRST], plans.steps[step, LAST]):
                if plans.slots[slot, 0] == KEY:
                    code = mix(code, registers[plans.slots[slot, 2]] + plans.slots[slot, 3])
            code = of_index(code, plans.steps[step, INDEX])
            codes[step - first], cursors[step - first] = code, store.buckets[code & (len(store.buckets) - 1)]
        elif fits:
            edge = store.used[EDGES]
            if edge == len(store.edges) or no_room(plans, store):
                return FULL
            head[0] = plans.plans[plan, 2]
            for argument in range(arity):
                term = plans.plans[plan, 3] + argument
                head[argument + 1], misused = total(plans, registers, term)
                if misused or (plans.sums[term, 1] and abs(head[argument + 1]) > largest):
                    return NAME_IN_ARITHMETIC if misused else ENDLESS
            store.edges[edge, 0] = number(store, head, arity + 1, True)
            for position in range(len(tails)):
                store.edges[edge, position + 1] = tails[position] if position <= last - first else 0
            store.used[EDGES] = edge + 1
        item = 0
        while not item:
            if step == first:
                return FINISHED
            entry = cursors[step - first]
            if not entry:
                step -= 1
                continue
            cursors[step - first], candidate = store.entries[entry, NEXT], store.entries[entry, ITEM]
            if store.entries[entry, HASH] == codes[step - first] and (
                store.items[candidate, 0] == plans.steps[step, RELATION]
            ):
                item = candidate


@inline
def no_room(plans: Plans, store: Store) -> bool:
    """Whether one more item might not fit."""
    return bool(store.used[ITEMS] == len(store.items) or store.used[ENTRIES] + len(plans.indexes) >= len(store.entries))


def ground(plans: Plans, store: Store, largest: int) -> int:
    """Index each new item, and run the plans that it triggers. Returns FINISHED, or why it stopped."""
    while store.used[DONE] < store.used[ITEMS]:
        node = store.used[DONE]
        relation = store.items[node, 0]
        if store.used[INDEXED] == node:
            if no_room(plans, store):
                return FULL
            for index in range(plans.index_first[relation], plans.index_first[relation + 1]):
                code = mix(-1, index)
                for column in range(plans.indexes[index, 0]):
                    code = mix(code, store.items[node, plans.indexes[index, column + 1]])
                enter(store, of_index(code, index), node)
            store.used[INDEXED] = node + 1
        edges = store.used[EDGES]
        for plan in range(plans.plan_first[relation], plans.plan_first[relation + 1]):
            status = execute(plans, store, plan, node, largest)
            if status != FINISHED:
                store.used[EDGES], store.used[CULPRIT] = edges, plan
                return status
        store.used[DONE] = node + 1
    return FINISHED


def numbers(store: Store, rows: np.ndarray, create: bool, result: np.ndarray) -> None:
    """Look up, or with `create` add, the item of each row."""
    for n in range(len(rows)):
        result[n] = number(store, rows[n], rows.shape[1], create)


def resize(store: Store, entries: int) -> None:
    """Chain the entries up to `entries` into fresh buckets, or unchain those past it."""
    while store.used[ENTRIES] < entries:
        enter(store, store.entries[store.used[ENTRIES], HASH], store.entries[store.used[ENTRIES], ITEM])
    while store.used[ENTRIES] > entries:
        entry = store.used[ENTRIES] = store.used[ENTRIES] - 1
        store.buckets[store.entries[entry, HASH] & (len(store.buckets) - 1)] = store.entries[entry, NEXT]
