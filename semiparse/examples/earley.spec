% Earley's algorithm. A state is a dotted rule: first(A, State) starts one, and next(State, Symbol, State) moves its dot.
% A wanted item is a side condition, so this spec is for recognition: run it in the Boolean semiring.
wanted(S, 0) += start(S).
wanted(B, J) += item(R, I, J) * next(R, B, R2).
item(R, J, J) += wanted(A, J) * first(A, R).                            % predict
item(R2, I, J + 1) += item(R, I, J) * next(R, W, R2) * word(W, J).      % scan
item(R2, I, K) += item(R, I, J) * next(R, B, R2) * phrase(B, J, K).     % complete
phrase(A, I, K) += item(R, I, K) * last(A, R).
goal += start(S) * phrase(S, 0, N) * length(N).
