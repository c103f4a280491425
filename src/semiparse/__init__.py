"""Weighted parsing in any semiring: CFG, SCFG, TAG, LCFRS, and inference rules of your own."""

from .deduction.program import Chart, Program, ProofTree
from .errors import (
    CycleError,
    DivergenceError,
    GrammarError,
    InputError,
    LimitError,
    NoParseError,
    SemiparseError,
    SemiparseWarning,
    SpecError,
)
from .examples import example
from .formats.files import dumps, load, loads, save
from .formats.lattices import read_lattices
from .formats.nltk_objects import from_nltk, to_nltk
from .formats.sentences import read_sentences
from .formats.treebanks import read_trees
from .grammars.base import Grammar, Word
from .grammars.cfg import CFG, Rule
from .grammars.elementary import Choice, ElementaryTree, Node
from .grammars.lattice import Lattice
from .grammars.lcfrs import LCFRS, LCFRSRule
from .grammars.scfg import SCFG, Link, SyncRule
from .grammars.tag import TAG
from .limits import Limits
from .parsing.derivation import Derivation
from .parsing.language_model import LanguageModel
from .parsing.mixture import Mixture
from .parsing.parser import Parser
from .parsing.report import check
from .parsing.states import END, State
from .semirings import (
    Boolean,
    Counting,
    Entropy,
    Expectation,
    Log,
    Probability,
    Rational,
    Semiring,
    Tropical,
    Viterbi,
    check_semiring,
)
from .transforms.factorize import factorize
from .transforms.permutations import permutation_tree
from .transforms.public import (
    binarize,
    eliminate_empty_rules,
    eliminate_unit_rules,
    normalize,
    prefix,
    reduce,
    total_mass,
)
from .trees import Tree

__version__ = "0.1.0"

__all__ = [
    "Boolean",
    "CFG",
    "Chart",
    "Choice",
    "Counting",
    "CycleError",
    "Derivation",
    "DivergenceError",
    "END",
    "ElementaryTree",
    "Entropy",
    "Expectation",
    "Grammar",
    "GrammarError",
    "InputError",
    "LCFRS",
    "LCFRSRule",
    "LanguageModel",
    "Lattice",
    "LimitError",
    "Limits",
    "Link",
    "Log",
    "Mixture",
    "NoParseError",
    "Node",
    "Parser",
    "Probability",
    "Program",
    "ProofTree",
    "Rational",
    "Rule",
    "SCFG",
    "SemiparseError",
    "SemiparseWarning",
    "Semiring",
    "SpecError",
    "State",
    "SyncRule",
    "TAG",
    "Tree",
    "Tropical",
    "Viterbi",
    "Word",
    "binarize",
    "check",
    "check_semiring",
    "dumps",
    "eliminate_empty_rules",
    "eliminate_unit_rules",
    "example",
    "factorize",
    "from_nltk",
    "load",
    "loads",
    "normalize",
    "permutation_tree",
    "prefix",
    "read_lattices",
    "read_sentences",
    "read_trees",
    "reduce",
    "save",
    "to_nltk",
    "total_mass",
]
