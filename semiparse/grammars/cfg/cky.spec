% CKY: the symbol A derives the words from position I to position K.
span word(W, I:K).
span phrase(A, I:K).

phrase(A, I, K) += lexical(A, W) * word(W, I, K).
phrase(A, I, K) += unary(A, B) * phrase(B, I, K).
phrase(A, I, K) += binary(A, B, C) * phrase(B, I, J) * phrase(C, J, K).

goal += start(S) * phrase(S, 0, N) * length(N).
goal += start(S) * empty(S) * length(0).
