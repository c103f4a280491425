% The foldings of an RNA strand (Nussinov and Jacobson 1980), each derived once: the last base is free, or pairs with K.
% folded(I, J) covers the bases from I up to, but not, J. A hairpin holds three bases or more.
folded(I, I) += base(A, I).
folded(I, J + 1) += folded(I, J) * base(A, J).
closed(K, J + 1) += folded(K + 1, J) * base(A, K) * base(B, J) * pairs(A, B) if J - K > 3.
folded(I, J) += folded(I, K) * closed(K, J).
goal += folded(0, N) * length(N).
