% Eisner's projective dependency parser. Words are numbered from 1, and arc(0, M) makes M the one root.
% left(I, H) is the head H with all its dependents back to I, and right(H, J) with all of them on to J.
left(I, I) += word(I).
right(I, I) += word(I).
facing(I, J) += right(I, K) * left(K + 1, J).
rightward(H, M) += facing(H, M) * arc(H, M).
leftward(M, H) += facing(M, H) * arc(H, M).
right(H, J) += rightward(H, M) * right(M, J).
left(I, H) += left(I, M) * leftward(M, H).
goal += arc(0, H) * left(1, H) * right(H, N) * length(N).
