% Binary trees with a label on each span. span(I, K, L) is the score of L over the words I to K, both included.
phrase(I, I) += span(I, I, L).
phrase(I, K) += phrase(I, J) * phrase(J + 1, K) * span(I, K, L).
goal += phrase(0, K) * length(K + 1).
