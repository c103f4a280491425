% The cheapest order in which to multiply some matrices. Matrix I has size(I, P) rows, and size(I + 1, Q) columns.
product(I, I + 1) += size(I, _) * size(I + 1, _).
product(I, K) += product(I, J) * product(J, K) * {-P * Q * R} if size(I, P), size(J, Q), size(K, R).
goal += product(0, N) if size(N, _), not size(N + 1, _).
