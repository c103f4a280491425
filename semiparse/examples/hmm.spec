% The forward algorithm of a hidden Markov model; in the Viterbi semiring, Viterbi's. Positions count from 0.
state(S, 1) += initial(S) * emit(S, W) * word(W, 0).
state(T, I + 1) += state(S, I) * move(S, T) * emit(T, W) * word(W, I).
goal += state(S, N) * length(N).
