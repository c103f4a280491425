% Projective dependency trees (Eisner 1996). arc(H, M) is the score of H as the head of M, and arc(H, H) that of H
% as a root. Give labelled_arc in its place for a label on each arc. With the fact 'several', there may be several roots.
arc(H, M) += labelled_arc(H, M, L).
left(I, I) += word(I).
right(I, I) += word(I).
facing(I, J) += right(I, K) * left(K + 1, J).
rightward(H, M) += facing(H, M) * arc(H, M).
leftward(M, H) += facing(M, H) * arc(H, M).
right(H, J) += rightward(H, M) * right(M, J).
left(I, H) += left(I, M) * leftward(M, H).
rooted(K + 1) += arc(H, H) * left(0, H) * right(H, K).
rooted(K + 1) += several * rooted(I) * arc(H, H) * left(I, H) * right(H, K).
goal += rooted(N) * length(N).
