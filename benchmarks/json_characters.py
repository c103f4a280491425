"""JSON over single characters, as a proper weighted CFG, and documents of any length for it."""

import json
import random
import string

import semiparse as sp

PLAIN = string.ascii_letters + string.digits + " .,:-_{}[]"

LARK = r"""
value: "{" members "}" | "[" values "]" | string | digits | "t" "r" "u" "e" | "f" "a" "l" "s" "e" | "n" "u" "l" "l"
member: string ":" value
string: "\"" characters "\""
members: member | members "," member
values: value | values "," value
characters: character | characters character
digits: digit | digits digit
"""


def grammar(recursion="right"):
    """Lists, strings and numbers recurse on the left or on the right, with the same weights."""

    def spelt(text):
        return [sp.Word(character) for character in text]

    rules = [
        ("value", [*spelt(a), inner, *spelt(b)], 0.1) for a, inner, b in (("{", "members", "}"), ("[", "values", "]"))
    ]
    rules += [("value", ["string"], 0.4), ("value", ["digits"], 0.25)]
    rules += [("value", spelt(name), 0.05) for name in ("true", "false", "null")]
    rules += [("member", ["string", *spelt(":"), "value"]), ("string", [*spelt('"'), "characters", *spelt('"')])]
    for one, between, more in (("member", ",", 0.7), ("value", ",", 0.7), ("character", "", 0.85), ("digit", "", 0.5)):
        longer = [one, *spelt(between), f"{one}s"]
        rules += [(f"{one}s", [one], 1 - more), (f"{one}s", longer if recursion == "right" else longer[::-1], more)]
    for name, choices in (("character", PLAIN), ("digit", string.digits)):
        rules += [(name, spelt(character), 1 / len(choices)) for character in choices]
    return sp.CFG(rules)


def for_lark():
    """The same rules without weights, recursing on the left, which is the faster for Lark."""
    classes = {"character": PLAIN, "digit": string.digits}
    return LARK + "".join(f"!{name}: {' | '.join(map(json.dumps, choices))}\n" for name, choices in classes.items())


def document(length):
    """A list of records, of `length` characters or a few more."""
    draw, records, size = random.Random(0), [], 0
    while size < length:
        name, number = "".join(draw.choices(PLAIN, k=draw.randint(3, 30))), draw.randrange(10**6)
        tags = [draw.choice([True, None, "new", 7]) for _ in range(draw.randint(1, 4))]
        records.append(json.dumps({"name": name, "id": number, "tags": tags}, separators=(",", ":")))
        size += len(records[-1]) + 1
    return f"[{','.join(records)}]"
