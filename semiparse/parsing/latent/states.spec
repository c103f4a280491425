% Inside weights of the latent states X, Y and Z over a fixed tree or forest, whose nodes are N, L and M.
% An edge names its coarse rule R, and that rule's block holds a weight for each choice of states.
inside(N, X) += leaf(N, R) * lexical(R, X).
inside(N, X) += chain(N, R, L) * unary(R, X, Y) * inside(L, Y).
inside(N, X) += split(N, R, L, M) * binary(R, X, Y, Z) * inside(L, Y) * inside(M, Z).
goal += top(N) * inside(N, 0).
