% Edit distance, in the Tropical semiring, where an edit of cost c has the weight e^-c. Positions count from 0.
aligned(0, 0) += begin.
aligned(I + 1, J) += aligned(I, J) * source(A, I) * delete(A).
aligned(I, J + 1) += aligned(I, J) * target(B, J) * insert(B).
aligned(I + 1, J + 1) += aligned(I, J) * source(A, I) * target(B, J) * replace(A, B).
goal += aligned(N, M) * lengths(N, M).
