% A semi-Markov model (Sarawagi and Cohen 2004). segment(I, D, T, S) is the score of a segment with the tag T
% that leads from the position I to I + D, after one with the tag S.
state(0, S) += first(S).
state(I + D, T) += state(I, S) * segment(I, D, T, S) if D >= 1.
goal += state(I, S) * length(I + 1).
