% Earley's algorithm. A state is a dotted rule: first(A, State) starts one, and next(State, Symbol, State) moves its dot.
% Being wanted is a side condition, which adds no weight. Give each rule's weight to its `first` fact.
wanted(S, 0) += start(S).
wanted(B, J) += item(R, I, J) * next(R, B, R2).
item(R, J, J) += first(A, R) if wanted(A, J).                           % predict
item(R2, I, J + 1) += item(R, I, J) * next(R, W, R2) * word(W, J).      % scan
item(R2, I, K) += item(R, I, J) * next(R, B, R2) * phrase(B, J, K).     % complete
phrase(A, I, K) += item(R, I, K) * last(A, R).
goal += start(S) * phrase(S, 0, N) * length(N).
