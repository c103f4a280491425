% A linear chain. edge(I, T, S) is the score of the tag T at the word I + 1, after S at the word I.
state(0, S) += first(S).
state(I + 1, T) += state(I, S) * edge(I, T, S).
goal += state(I, S) * length(I + 1).
