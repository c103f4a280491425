% The same with second-order scores (McDonald and Pereira 2006). sibling(H, S, M) is added where S and M depend on H,
% on the same side, and M is the next one outwards from S.
arc(H, M) += labelled_arc(H, M, L).
left(I, I) += word(I).
right(I, I) += word(I).
facing(I, J) += right(I, K) * left(K + 1, J).
rightward(H, M) += left(H + 1, M) * arc(H, M).
rightward(H, M) += rightward(H, S) * facing(S, M) * sibling(H, S, M) * arc(H, M).
leftward(M, H) += right(M, H - 1) * arc(H, M).
leftward(M, H) += facing(M, S) * leftward(S, H) * sibling(H, S, M) * arc(H, M).
right(H, J) += rightward(H, M) * right(M, J).
left(I, H) += left(I, M) * leftward(M, H).
rooted(K + 1) += arc(H, H) * left(0, H) * right(H, K).
rooted(K + 1) += several * rooted(I) * arc(H, H) * left(I, H) * right(H, K).
goal += rooted(N) * length(N).
