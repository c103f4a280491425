"""The interpreter's algorithm on arrays, with join plans that come as tables.

What becomes of an instance depends on the mode. The kernel returns whenever it needs room or a decision, and a further
call goes on from the same place.
"""

from __future__ import annotations

import math

import numpy as np

from semiparse.deduction.backends.ground.agenda_template import FINISHED, OPEN, add_instance, next_to_finish
from semiparse.deduction.backends.ground.braces_template import evaluate
from semiparse.deduction.backends.ground.joins_arrays import PlanTables, Store
from semiparse.deduction.backends.ground.store_template import (
    FIRST_NAME,
    index_up_to,
    key_code,
    mix,
    number,
    place_of_key,
    place_of_row,
)
from semiparse.deduction.compiler.placeholders import ZERO, inline, plus, separate, times

# --- kernel ---

# The modes. The first four take the items in the order of their numbers.
LIST = 0  # write each instance down as an edge
FIND = 1  # keep only its head
COUNT = 2  # count it, too, among the instances of its head
SUM = 3  # add its weight to its head, which no rule here reads
SEED = 4  # add its weight to its head, for the agenda
SETTLE = 5  # the same, with the items in the order of the agenda

# Why the kernel returns, from the mildest reason to the gravest, so that `max` keeps the one that matters more.
DONE, FULL, BUDGET_SPENT, NAME_IN_ARITHMETIC, ENDLESS, UNSURE, OUT_OF_RANGE = range(7)

# The kinds of step: the item that has arrived, a look-up by some arguments or by all, and a count through integers.
TRIGGER, BY_KEY, BY_ROW, COUNTING = range(4)
# Which items a step takes: all; those whose turn has come; those but for the trigger; or those from `first_new` on.
TAKES_ALL, TAKES_EARLIER, TAKES_OTHERS, TAKES_NEW = range(4)
# What a slot does. `run_slots` tells these groups apart by their order.
#   BIND, CHECK: set a register from a column of the item, or compare the two, less `offset`.
#   AT_MOST, EQUAL, UNEQUAL: compare a sum with 0.
#   SOLVE, INPUT, ARGUMENT: write a sum at `register`: among the registers, the inputs of braces, or a `not`'s row.
#   BRACES, FAILURE: evaluate an expression whose inputs begin at `offset`, and go on if it has a value, or has none.
#   ABSENT: go on unless the row, which has `offset` arguments, is an item.
#   LOWER, UPPER: bound a counting step by a sum.
BIND, CHECK, AT_MOST, EQUAL, UNEQUAL, SOLVE, INPUT, ARGUMENT, BRACES, FAILURE, ABSENT, LOWER, UPPER = range(13)

# An item does not match the slots; it does; or they would do arithmetic on a name.
MISFIT, FITS, MISUSE = range(3)
UNSIGNED = 0xFFFFFFFF  # this mask shows the compiler that an index is not negative, which spares it a test
WORK_BETWEEN_RETURNS = 2**25  # Python hears Ctrl-C only between two calls
SAFE_LOG = 667.0  # up to this, the exponential is a float with room to spare


@inline
def total(plans: PlanTables, registers: np.ndarray, term: int) -> tuple[int, bool]:
    """Return the value of a sum, and whether it does arithmetic on a name."""
    own = plans.sums[term]
    value = own.constant
    largest = 0
    for n in range(own.first_part, own.end_part):
        part = plans.parts[n]
        value += part.coefficient * registers[part.register]
        largest = max(largest, registers[part.register])
    return value, largest >= FIRST_NAME and own.arithmetic != 0


@separate
def compute(plans: PlanTables, store: Store, slot: int) -> bool:
    """Do the slot of some braces or a `not`, whose inputs are in their places. Return whether the instance goes on."""
    own = plans.slots[slot]
    state = store.state[0]
    if own.action == ABSENT:
        store.row[0] = own.source
        return bool(store.places[place_of_row(store, store.row, own.offset + 1)] == 0)
    has_value = True
    for place in range(own.offset, own.offset + plans.expressions[own.source].inputs):
        has_value &= plans.numbers[place].integer < FIRST_NAME
    has_value = has_value and evaluate(plans, own.source)
    if own.action == FAILURE:
        return not has_value
    if not has_value:
        state.failures += 1
    elif own.register:
        store.registers[own.register] = plans.numbers[plans.expressions[own.source].result].integer
        state.largest_result = max(state.largest_result, abs(store.registers[own.register]))
    return has_value


@inline
def run_slots(plans: PlanTables, store: Store, first: int, last: int, item: int) -> int:
    """Bind, test and compute what some slots say, for one candidate item."""
    registers = store.registers
    slots = plans.slots
    row = store.items[item]
    for slot in range(first, last):
        own = slots[slot]
        action = own.action
        if action == BIND:
            registers[own.register] = row[own.source] - own.offset
            if own.offset and row[own.source] >= FIRST_NAME:
                return MISUSE
        elif action == CHECK:
            if row[own.source] != registers[own.register] + own.offset:
                return MISFIT
        elif action >= BRACES:
            if not compute(plans, store, slot):
                return MISFIT
        else:
            value, is_misused = total(plans, registers, own.source)
            if action <= UNEQUAL:
                if action == AT_MOST and is_misused:
                    return MISUSE
                is_zero = value == 0 and not is_misused  # a sum with a name in it equals nothing
                holds = value <= 0 if action == AT_MOST else is_zero == (action == EQUAL)
                if not holds:
                    return MISFIT
            elif is_misused:
                return MISFIT if action == SOLVE else MISUSE
            elif action == SOLVE:
                registers[own.register] = value
            elif action == INPUT:
                plans.numbers[own.register].integer = value
            else:
                store.row[own.register] = value
    return FITS


@inline
def begin_step(plans: PlanTables, store: Store, step: int) -> int:
    """Set the cursor of a step to its first candidate. Return DONE, or why that cannot be."""
    own = plans.steps[step]
    cursor = store.cursors[step]
    registers = store.registers
    if own.kind == BY_KEY:
        code = mix(-1, own.source)
        for slot in range(own.first_key, own.end_key):
            code = mix(code, registers[plans.slots[slot].register] + plans.slots[slot].offset)
        cursor.next = store.keys[place_of_key(store.keys, key_code(code, own.source))].entry
    elif own.kind == BY_ROW:
        store.row[0] = own.source
        for slot in range(own.first_key, own.end_key):
            store.row[plans.slots[slot].source] = registers[plans.slots[slot].register] + plans.slots[slot].offset
        cursor.next = store.places[place_of_row(store, store.row, 1 + own.end_key - own.first_key)]
    else:
        cursor.next = -FIRST_NAME
        cursor.last = FIRST_NAME
        for slot in range(own.first_key, own.end_key):
            bound, is_misused = total(plans, registers, plans.slots[slot].source)
            if is_misused:
                return NAME_IN_ARITHMETIC
            if plans.slots[slot].action == LOWER:
                cursor.next = max(cursor.next, bound)
            else:
                cursor.last = min(cursor.last, bound)
        if cursor.last - cursor.next > store.state[0].widest:
            return UNSURE
    return DONE


@inline
def weigh(plans: PlanTables, store: Store, plan: int, head: int) -> int:
    """Add the weight of the instance at hand to its head."""
    own = plans.plans[plan]
    state = store.state[0]
    product = state.one
    magnitude = 1.0
    for position in range(own.weighted):
        if store.tails[position]:
            product = times(product, store.values[store.tails[position]])
            magnitude = max(magnitude, abs(store.values[store.tails[position]]))
    for expression in range(own.first_weight, own.first_weight if state.unweighted else own.end_weight):
        log = plans.numbers[plans.expressions[plans.weights[expression]].result].real
        if not state.in_logs and abs(log) > SAFE_LOG:
            return OUT_OF_RANGE
        product = times(product, log if state.in_logs else math.exp(log))
        magnitude = max(magnitude, abs(log))
    if product != product:  # NaN marks a product that has left the range of floats
        return OUT_OF_RANGE
    if state.mode == SUM:
        store.values[head] = plus(store.values[head], product)
    else:
        add_instance(store, head, product, magnitude if state.in_logs else product)
    return DONE


@inline
def conclude(plans: PlanTables, store: Store, plan: int) -> int:
    """Derive the head of the instance at hand, and do with the instance what the mode says."""
    own = plans.plans[plan]
    state = store.state[0]
    row = store.row
    is_weighed_later = state.mode == COUNT and own.weighted != 0
    if not is_weighed_later and run_slots(plans, store, own.first_factor, own.end_factor, 0) != FITS:
        return UNSURE
    row[0] = own.relation
    for argument in range(own.arity):
        value, is_misused = total(plans, store.registers, own.first_sum + argument)
        if is_misused:
            return NAME_IN_ARITHMETIC
        if plans.sums[own.first_sum + argument].arithmetic and abs(value) > state.largest_result + state.leeway:
            return ENDLESS
        row[argument + 1] = value
    head = number(store, row, own.arity + 1)
    if state.mode == LIST:
        edge = store.edges[state.edges]
        edge[0] = head
        for position in range(len(edge) - 1):
            tail = store.tails[position] if position < own.antecedents else 0
            edge[position + 1] = tail if position < own.weighted else -tail  # a side condition is marked by its sign
        state.edges += 1
    elif is_weighed_later:
        store.marks[head].missing += 1
    elif state.mode >= SUM and own.weighted:
        return weigh(plans, store, plan, head)
    return DONE


@inline
def join(plans: PlanTables, store: Store) -> int:
    """Find, by backtracking, the remaining instances of the current plan that start from the current node."""
    state = store.state[0]
    steps = plans.steps
    cursors = store.cursors
    plan = state.plan
    first = plans.plans[plan].first_step
    last = plans.plans[plan].last_step
    node = state.node
    by_agenda = state.mode == SETTLE
    step = state.step & UNSIGNED
    work = 0
    status = DONE
    while step >= first and status == DONE:
        own = steps[step]
        cursor = cursors[step]
        item = cursor.next & UNSIGNED
        if own.kind == COUNTING:
            if cursor.next > cursor.last:
                step -= 1
                continue
            store.registers[own.register] = cursor.next
            cursor.next += 1
            item = 0
        elif not item:
            step -= 1
            continue
        elif own.kind == BY_KEY:
            entry = store.entries[item]  # here the cursor holds an entry of an index, and not yet an item
            cursor.next = entry.next
            item = entry.item
        else:
            cursor.next = 0
        work += 1
        if work > WORK_BETWEEN_RETURNS:
            status = FULL  # the caller finds nothing to enlarge, and calls again
        if own.takes == TAKES_NEW:
            if item < state.first_new:
                cursor.next = 0  # the rest are older still
                continue
        elif own.takes != TAKES_ALL:
            is_later = store.marks[item].status == OPEN if by_agenda else item > node
            if is_later or (item == node and own.takes == TAKES_OTHERS):
                continue
        outcome = run_slots(plans, store, own.first_slot, own.end_slot, item)
        if outcome == MISUSE:
            status = NAME_IN_ARITHMETIC
        if outcome != FITS:
            continue
        store.tails[own.position] = item
        if step < last:
            step += 1
            status = max(status, begin_step(plans, store, step))
        else:
            state.instances += 1
            status = max(status, conclude(plans, store, plan))
            if state.items == len(store.items) or state.edges == len(store.edges):
                status = max(status, FULL)
    state.step = step
    state.work += work
    return status


@inline
def next_node(plans: PlanTables, store: Store) -> int:
    """Give the next item its turn, and return it; 0 if there is none, and -1 if its indexes need room."""
    state = store.state[0]
    if not index_up_to(plans, store, max(state.complete, min(state.next_node + 1, state.items))):
        return -1
    if state.mode == SETTLE:
        node = next_to_finish(store, ZERO)
        store.marks[node].status = FINISHED
        return node
    if state.next_node == state.items:
        return 0
    if state.next_node == state.generation_end:
        state.generations += 1
        state.generation_end = state.items
    state.next_node += 1
    return int(state.next_node - 1)


def advance(plans: PlanTables, store: Store) -> int:
    """Give each item its turn, in which it sets off its plans. Return DONE, or why the kernel has stopped."""
    state = store.state[0]
    while True:
        if not state.node:
            if state.work > state.budget or state.generations > state.most_generations:
                return BUDGET_SPENT
            node = next_node(plans, store)
            if node <= 0:
                return FULL if node else DONE
            state.node = node
            state.plan = plans.first_plan[store.items[node, 0]]
            state.step = 0
            state.work += 1
        while state.plan < plans.first_plan[store.items[state.node, 0] + 1]:
            first = plans.plans[state.plan].first_step
            if not state.step:
                state.step = first
                store.cursors[first].next = state.node
                for position in range(len(store.tails)):
                    store.tails[position] = 0
            status = join(plans, store)
            if status != DONE:
                return status
            state.plan += 1
            state.step = 0
        state.node = 0
