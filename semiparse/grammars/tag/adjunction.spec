% CKY for tree-adjoining grammars (Vijay-Shanker and Joshi 1985).
span word(W, I:K).
span phrase(A, I:K).          % a node off the spine, or one with words on one side of the foot only
span gapped(A, I:J, K:L).     % a node on the spine: the foot spans J to K

% Adjunction: the auxiliary tree B wraps the node C.
phrase(A, I, L) += adjoin(A, B, C) * gapped(B, I, J, K, L) * phrase(C, J, K).
gapped(A, I, J, K, L) += adjoin_on_spine(A, B, C) * gapped(B, I, P, Q, L) * gapped(C, P, J, K, Q).

% Siblings, of which one may be on the spine.
phrase(A, I, K) += binary(A, B, C) * phrase(B, I, J) * phrase(C, J, K).
gapped(A, I, J, K, L) += left_of_spine(A, B, C) * phrase(B, I, P) * gapped(C, P, J, K, L).
gapped(A, I, J, K, L) += right_of_spine(A, B, C) * gapped(B, I, J, K, Q) * phrase(C, Q, L).

% Words, substitution, and the choice not to adjoin.
phrase(A, I, K) += lexical(A, W) * word(W, I, K).
phrase(A, I, K) += unary(A, B) * phrase(B, I, K).
gapped(A, I, J, K, L) += unary_on_spine(A, B) * gapped(B, I, J, K, L).

% The same steps where C, or one side of it, has no words.
gapped(A, I, J, K, L) += around_foot(A, B, C) * phrase(B, I, J) * phrase(C, K, L).
gapped(A, I, J, K, L) += adjoin_left(A, B, C) * gapped(B, I, P, K, L) * phrase(C, P, J).
gapped(A, I, J, K, L) += adjoin_right(A, B, C) * gapped(B, I, J, Q, L) * phrase(C, K, Q).
phrase(A, I, K) += adjoin_to_nothing(A, B) * gapped(B, I, J, J, K).

goal += start(S) * phrase(S, 0, N) * length(N).
goal += start(S) * empty(S) * length(0).
