% All paths of a graph from its sources: the shortest in the Tropical semiring, and their sum in Probability.
path(Y) += source(Y).
path(Y) += path(X) * edge(X, Y).
goal += path(X) * sink(X).
