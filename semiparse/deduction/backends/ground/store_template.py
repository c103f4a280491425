"""The join kernel's hash tables: one gives each item a number, and one holds the keys of every index.

Both probe linearly. The items under one key are a linked list of entries, the newest first.
"""

from __future__ import annotations

import numpy as np

from semiparse.deduction.backends.ground.joins_arrays import PlanTables, Store
from semiparse.deduction.compiler.placeholders import Index, inline, separate

# --- kernel ---

FIRST_NAME = 2**50
LOW_BITS = 2**47 - 1


@inline
def mix(code: Index, value: int) -> Index:
    """Fold one more value into a hash code."""
    code = np.int64(np.uint64(code ^ value) * np.uint64(0x2545F4914F6CDD1D))  # a signed product must not overflow
    return code ^ (code >> 32)


@inline
def place_of_row(store: Store, row: np.ndarray, length: int) -> int:
    """Return the place in the hash table that has, or would have, the item row[:length]."""
    places = store.places
    items = store.items
    code = np.int64(-1)
    for column in range(length):
        code = mix(code, row[column])
    mask = (len(places) - 1) & LOW_BITS
    place = code & mask
    while places[place]:
        item = places[place]
        column = 0
        while column < length and items[item, column] == row[column]:
            column += 1
        if column == length:
            break
        place = (place + 1) & mask
    return int(place)


@inline
def number(store: Store, row: np.ndarray, length: int) -> int:
    """Return the number of the item row[:length], a relation and its arguments. It is added if it is new."""
    place = place_of_row(store, row, length)
    if not store.places[place]:
        state = store.state[0]
        for column in range(length):
            store.items[state.items, column] = row[column]
        store.places[place] = state.items
        state.items += 1
    return int(store.places[place])


@inline
def key_code(code: Index, index: int) -> Index:
    """Finish the code of a key. It is not 0, and two indexes share none, or an item would be found twice."""
    return (code & LOW_BITS) | ((index + 1) << 47)


@inline
def place_of_key(keys: np.ndarray, code: Index) -> int:
    """Return the place in the hash table that has, or would have, a key. Keys with the same code share it."""
    mask = (len(keys) - 1) & LOW_BITS
    place = code & mask
    while keys[place].code and keys[place].code != code:
        place = (place + 1) & mask
    return int(place)


@inline
def code_of_item(plans: PlanTables, store: Store, item: int, index: int) -> Index:
    """Return the code of the key that an item has in one index."""
    code = mix(-1, index)
    for column in range(plans.indexes[index, 0]):
        code = mix(code, store.items[item, plans.indexes[index, column + 1]])
    return key_code(code, index)


@separate
def index_up_to(plans: PlanTables, store: Store, end: int) -> bool:
    """Enter the items below `end` into their indexes. Return False if there was no room for all."""
    state = store.state[0]
    while state.indexed < end:
        relation = store.items[state.indexed, 0]
        first = plans.first_index[relation]
        last = plans.first_index[relation + 1]
        if state.entries + last - first > len(store.entries) or 2 * (state.keys + last - first) > len(store.keys):
            return False
        for index in range(first, last):
            code = code_of_item(plans, store, state.indexed, index)
            key = store.keys[place_of_key(store.keys, code)]
            state.keys += key.code == 0
            store.entries[state.entries].item = state.indexed
            store.entries[state.entries].next = key.entry
            key.code = code
            key.entry = state.entries
            state.entries += 1
        state.indexed += 1
    return True


def numbers(store: Store, rows: np.ndarray, create: bool, result: np.ndarray) -> None:
    """Look up, or with `create` add, the item of each row. One that is absent has the number 0."""
    for n in range(len(rows)):
        if create:
            result[n] = number(store, rows[n], rows.shape[1])
        else:
            result[n] = store.places[place_of_row(store, rows[n], rows.shape[1])]


def rehash(store: Store, arities: np.ndarray, old_keys: np.ndarray, has_new_places: bool) -> None:
    """Fill hash tables that have been replaced by empty ones: with the keys in `old_keys`, and with all items."""
    state = store.state[0]
    for item in range(1, state.items if has_new_places else 1):
        store.places[place_of_row(store, store.items[item], 1 + arities[store.items[item, 0]])] = item
    for old in range(len(old_keys)):
        if old_keys[old].entry:
            key = store.keys[place_of_key(store.keys, old_keys[old].code)]
            key.code = old_keys[old].code
            key.entry = old_keys[old].entry
            state.keys += 1


def forget(plans: PlanTables, store: Store, arities: np.ndarray, size: int) -> None:
    """Forget the items from `size` on. The newest goes first, so no older one has probed past its place."""
    state = store.state[0]
    while state.items > size:
        state.items -= 1
        item = state.items
        relation = store.items[item, 0]
        store.places[place_of_row(store, store.items[item], 1 + arities[relation])] = 0
        if item < state.indexed:
            for index in range(plans.first_index[relation], plans.first_index[relation + 1]):
                key = store.keys[place_of_key(store.keys, code_of_item(plans, store, item, index))]
                key.entry = store.entries[key.entry].next
                state.entries -= 1
            state.indexed = item
