"""A tree in box-drawing characters."""

from __future__ import annotations

from semiparse.pictures.layout import Drawable, lay_out, width_of

_JOINTS = {
    "ud": "│",
    "dr": "┌",
    "dl": "┐",
    "ur": "└",
    "ul": "┘",
    "dlr": "┬",
    "ulr": "┴",
    "udr": "├",
    "udl": "┤",
    "udlr": "┼",
    "lr": "─",
}


def draw_text(*trees: Drawable) -> str:
    """Several trees stand one above the other; the two nodes of a synchronous rule have the same number."""
    links: dict[int, int] = {}
    return "\n\n".join(_drawn(tree, links) for tree in trees)


def _drawn(tree: Drawable, links: dict[int, int]) -> str:
    boxes, _ = lay_out(tree, links)
    rows: list[dict[int, str]] = [{} for _ in range(2 * boxes[-1].level + 1)]  # from the bottom up
    for box in boxes:
        for child in box.children:
            for row in rows[2 * child.level + 1 : 2 * box.level - 1]:
                row[child.x] = "│"
    for box in boxes:
        stems = {child.x for child in box.children}
        low, high = min([box.x, *stems]), max([box.x, *stems])
        for x in range(low, high + 1) if stems else ():
            joint = _JOINTS["u" * (x == box.x) + "d" * (x in stems) + "l" * (x > low) + "r" * (x < high)]
            rows[2 * box.level - 1].setdefault(x, joint)  # a stem that only crosses stays whole
        rows[2 * box.level].update({box.left + n: "" if n else box.text for n in range(width_of(box.text))})
    return "\n".join("".join(row.get(x, " ") for x in range(max(row, default=-1) + 1)) for row in reversed(rows))
