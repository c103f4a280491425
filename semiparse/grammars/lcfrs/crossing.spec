% These follow ../tag/adjunction.spec, whose phrases nest. Here they cross, which covers every rule of one gap.
phrase(A, I, M) += interleaved(A, B, C) * gapped(B, I, J, K, L) * gapped(C, J, K, L, M).
gapped(A, I, J, K, L) += crossed(A, B, C) * gapped(B, I, P, K, Q) * gapped(C, P, J, Q, L).
gapped(A, I, J, K, L) += crossed_left(A, B, C) * gapped(B, I, P, Q, J) * gapped(C, P, Q, K, L).
gapped(A, I, J, K, L) += crossed_right(A, B, C) * gapped(B, I, J, P, Q) * gapped(C, K, P, Q, L).
