"""The contract suite: what every formalism must satisfy, tested against brute-force enumeration."""

from semiparse.contract.suite import check_formalism

__all__ = ["check_formalism"]
