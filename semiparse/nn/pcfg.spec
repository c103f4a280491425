% CKY for a PCFG whose rules are a full tensor, cut into four by which children are preterminals, or "tags".
tree(A, I, I + 2) += two_tags(A, P, Q) * tag(I, P) * tag(I + 1, Q).
tree(A, I, K) += tag_first(A, P, C) * tag(I, P) * phrase(C, I + 1, K).
tree(A, I, K + 1) += tag_last(A, B, Q) * phrase(B, I, K) * tag(K, Q).
tree(A, I, K) += binary(A, B, C) * phrase(B, I, J) * phrase(C, J, K).

% At low rank, a rule is a sum over R of three factors.
left(R, I, I + 1) += left_tag(P, R) * tag(I, P).
left(R, I, K) += left_phrase(B, R) * phrase(B, I, K).
right(R, I, I + 1) += right_tag(Q, R) * tag(I, Q).
right(R, I, K) += right_phrase(C, R) * phrase(C, I, K).
tree(A, I, K) += head(A, R) * left(R, I, J) * right(R, J, K).

% A best tree maximises over no R. `dense_low_rank.py` gives it `binary`, and the other rules with their best tags.
tree(A, I, I + 2) += bigram(I, A).
tree(A, I, K) += opening(I, A, C) * phrase(C, I + 1, K).
tree(A, I, K + 1) += closing(K, A, B) * phrase(B, I, K).

% `span` has scores of zero, whose counts say which phrases a tree has.
phrase(A, I, K + 1) += tree(A, I, K + 1) * span(I, K, A).
goal += root(A) * phrase(A, 0, N) * length(N).

% Stolcke's (1995) forward weights. A symbol is wanted at I if it can start there, after the words before.
% corner(A, B) weighs the rules of A with the left child B, each times the total weight of its right child.
wanted(A, 0) += root(A).
wanted(B, I) += wanted(A, I) * corner(A, B).
wanted(C, K) += wanted(A, I) * binary(A, B, C) * phrase(B, I, K).
wanted(C, I + 1) += wanted(A, I) * tag_first(A, P, C) * tag(I, P).
wanted_tag(P, I) += wanted(A, I) * tag_corner(A, P).
wanted_tag(Q, K) += wanted(A, I) * tag_last(A, B, Q) * phrase(B, I, K).
wanted_tag(Q, I + 1) += wanted(A, I) * two_tags(A, P, Q) * tag(I, P).
prefix(I) += wanted_tag(P, I) * tag(I, P) * word(I).
prefixes += prefix(I).
