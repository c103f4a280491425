% A monotone path through a grid, from its first cell to its last. step(I, J, D) is the score of entering the cell
% (I, J) from the left (D = 0), diagonally (1) or from above (2). The first cell is entered diagonally.
at(0, 0) += step(0, 0, 1).
at(I, J + 1) += at(I, J) * step(I, J + 1, 0).
at(I + 1, J + 1) += at(I, J) * step(I + 1, J + 1, 1).
at(I + 1, J) += at(I, J) * step(I + 1, J, 2).
goal += at(I, J) * rows(I + 1) * columns(J + 1).
