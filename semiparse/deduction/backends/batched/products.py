"""Turn one rule into a plain product of derived items and tables, and collect the recipes of those tables."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import count

from semiparse.deduction.backends.batched import formulas
from semiparse.deduction.backends.batched.recipes import (
    Braces,
    Call,
    Defined,
    Definition,
    Exists,
    Given,
    Lookup,
    Reading,
    Recipe,
    Support,
    Whole,
)
from semiparse.deduction.language.spec import Atom, Condition, Rule, Spec, Term, variables_of


class Recipes:
    """The recipes of all tables so far. Each comes after those that it uses."""

    def __init__(self, sources: Mapping[str, str], given: Mapping[str, Given], derived: Collection[str]):
        """`sources` has the given relation behind each that the rules read as facts."""
        self.sources = sources
        self.derived = derived
        self.kinds = {name: given[source].kind for name, source in sources.items()}
        self.all: dict[str, Recipe] = {name: Whole(source) for name, source in sources.items()}

    def support(self, relation: str) -> str:
        """Return the table that says which facts or items of a relation exist."""
        name = f"{relation} exists"
        if isinstance(self.all.get(relation), Exists):
            return relation
        if relation in self.derived:
            self.all[name] = Exists(relation)
            self.kinds[name] = "listed"  # its axes too may begin anywhere
        elif self.kinds.get(relation, "function") == "function":  # that has no weight, or there are no facts
            return relation
        else:
            self.all[name] = Support(self.sources[relation])
            self.kinds[name] = self.kinds[relation]
        return name

    def add(self, name: str, recipe: Recipe) -> str:
        """Add a recipe, and return its name, which has primes if another had that."""
        while name in self.all and (type(self.all[name]), self.all[name]) != (type(recipe), recipe):
            name += "'"
        self.all[name] = recipe
        return name


def as_product(rule: Rule, tabulated: Collection[Condition], spec: Spec, recipes: Recipes) -> Rule:
    """Return a rule with all its side conditions as factors, and those `tabulated` of its conditions too."""
    return _Product(rule, tabulated, spec, recipes).finished()


class _Product:
    """The factors of one rule, while they are rewritten."""

    def __init__(self, rule: Rule, tabulated: Collection[Condition], spec: Spec, recipes: Recipes):
        self.rule = rule
        self.spec = spec
        self.recipes = recipes
        self.conditions = [condition for condition in rule.conditions if condition not in tabulated]
        self.formulas = [formulas.of_condition(condition) for condition in rule.conditions if condition in tabulated]
        self.atoms: list[Atom] = []
        self.integers: list[tuple[Term, Braces]] = []
        """The braces that stand for an integer, each after the term that has its value."""
        self.range_limits: set[str] = set()
        self.fresh = (f"#value {number}" for number in count())
        for place, atom in enumerate(rule.antecedents):
            if atom.relation in spec.computed:
                self._add_computed(atom)
            elif place < len(rule.body) or atom.relation in spec.derived:
                self.atoms.append(atom)
            else:
                self.atoms.append(Atom(recipes.support(atom.relation), atom.args))

    def _add_computed(self, atom: Atom) -> None:
        computed = self.spec.computed[atom.relation]
        if computed.kind == "not":
            table = self.recipes.support(computed.negated)
            self.formulas.append(formulas.of_reading(Reading(table, atom.args, is_negated=True)))
        elif computed.expression is None:
            self.formulas.append(formulas.of_range(atom.args[0]))
            self.range_limits |= atom.variables
        elif computed.is_weight:
            self.formulas.append(formulas.of_weight(Braces(computed.expression, atom.args)))
        else:
            self.integers.append((atom.args[0], Braces(computed.expression, atom.args[1:])))

    def finished(self) -> Rule:
        while self.integers:  # from the last, as those may use the earlier ones
            self._put_in_integer(*self.integers.pop())
        for function in [atom for atom in self.atoms if self._is_function(atom)]:
            self._put_in_function(function)
        self._fuse_reused_tables()
        for formula in formulas.fused(self.formulas):
            name = self.recipes.add(f"facts of line {self.rule.line}", formula)
            self.atoms.append(Atom(name, tuple(map(Term.of, formula.variables))))
        return self.rule._replace(body=tuple(self.atoms), conditions=tuple(self.conditions), needs=())

    def _fuse_reused_tables(self) -> None:
        """Fuse a table of two or more variables with its guests, if the rule reads it again for each value of others.

        So `move(S, T) if allowed(S, T)` is multiplied once, and not at each word.
        """
        tables = [atom for atom in self.atoms if self._is_table(atom) and all(arg.variable for arg in atom.args)]
        axes = [atom.variables for atom in tables] + [set(formula.variables) for formula in self.formulas]
        everything = variables_of(self.atoms)
        hosts = []
        for own in axes:
            guests = sum(other <= own for other in axes) - 1
            is_worthwhile = guests > 1 or axes.count(own) > 1  # one small guest costs little as a factor of its own
            if 2 <= len(own) < len(everything) and is_worthwhile:
                hosts.append(own)
        for atom in tables:
            if any(atom.variables <= host for host in hosts):
                self.atoms.remove(atom)
                self.formulas.append(formulas.of_reading(Reading(atom.relation, atom.args)))

    def _is_function(self, atom: Atom) -> bool:
        return self.recipes.kinds.get(atom.relation) == "function"

    def _is_table(self, atom: Atom) -> bool:
        return atom.relation not in self.spec.derived and not self._is_function(atom)

    def _put_in_integer(self, value: Term, braces: Braces) -> None:
        """Put the value of some braces into the tables and conditions that use it.

        Where an item has it, it needs an axis, and the braces become an equation.
        """
        name = value.variable
        items = [self.rule.head, *(atom for atom in self.atoms if not self._is_table(atom))]
        others = [Atom("", (term, *other.args)) for term, other in self.integers]
        if name is None or name in variables_of([*items, *others, Atom("", braces.args)]) | self.range_limits:
            self.formulas.append(formulas.of_equation(value, braces, next(self.fresh)))
            return
        compared = [condition for condition in self.conditions if name in condition.variables]
        self.conditions = [condition for condition in self.conditions if condition not in compared]
        self.formulas += map(formulas.of_condition, compared)
        self._define(Definition(name, braces), [atom for atom in self.atoms if name in atom.variables])

    def _define(self, definition: Definition, tables: list[Atom]) -> None:
        """Give a variable its value in all formulas, after some tables that have it have become formulas too."""
        self.atoms = [atom for atom in self.atoms if atom not in tables]
        self.formulas += [formulas.of_reading(Reading(atom.relation, atom.args)) for atom in tables]
        self.formulas = [formulas.with_value(formula, definition) for formula in self.formulas]

    def _put_in_function(self, function: Atom) -> None:
        """Replace a function's value by a look-up wherever it is used, so that no step sums over all values.

        So `emit(T, W) * word(W, I)` becomes `"emit at word"(T, I)`. Where that cannot be, W stays a variable.
        """
        value, *args = function.args
        name = value.variable
        others = list(self.atoms)
        others.remove(function)
        compared = set().union(*(condition.variables for condition in self.conditions))
        if name is None or name in variables_of((self.rule.head, Atom("", tuple(args)))) | compared:
            return  # the value is no variable, or the head, the function itself or a condition needs it
        users = [atom for atom in others if name in atom.variables]
        arrays = [atom for atom in users if self.recipes.kinds.get(atom.relation) == "array"]
        if not all(map(self._is_table, users)):
            return  # an item or another function has it
        if any([arg for arg in atom.args if name in dict(arg.variables)] != [value] for atom in arrays):
            return  # an array has it twice, or with an offset, which a `Lookup` cannot do
        source = self.recipes.sources[function.relation]
        defined = Atom(self.recipes.add(f"{function.relation} is defined", Defined(source)), tuple(args))
        self.atoms = [defined, *(self._lookup(atom, function) if atom in arrays else atom for atom in others)]
        self._define(Definition(name, Call(source, tuple(args))), [atom for atom in users if atom not in arrays])

    def _lookup(self, atom: Atom, function: Atom) -> Atom:
        axis = atom.args.index(function.args[0])
        args = [*atom.args[:axis], *atom.args[axis + 1 :]]
        args += [arg for arg in dict.fromkeys(function.args[1:]) if arg not in args]
        columns = tuple(args.index(arg) for arg in function.args[1:])
        recipe = Lookup(atom.relation, axis, self.recipes.sources[function.relation], columns)
        name = self.recipes.add(f"{atom.relation} at {function.relation}", recipe)
        self.recipes.kinds[name] = "array"
        return Atom(name, tuple(args))
