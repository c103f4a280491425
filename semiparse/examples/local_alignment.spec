% Local alignments with affine gaps (Smith and Waterman 1981; Gotoh 1982). Each begins and ends with a match. The first
% symbol of a gap scores 'open', and each further one 'extend'. Of two gaps in a row, that over rows comes first.
matched(I, J) += match(I, J).
matched(I + 1, J + 1) += reached(I, J) * match(I + 1, J + 1).
down(I + 1, J) += matched(I, J) * open * row(I + 1).
down(I + 1, J) += down(I, J) * extend * row(I + 1).
across(I, J + 1) += matched(I, J) * open * column(J + 1).
across(I, J + 1) += down(I, J) * open * column(J + 1).
across(I, J + 1) += across(I, J) * extend * column(J + 1).
reached(I, J) += matched(I, J).
reached(I, J) += down(I, J).
reached(I, J) += across(I, J).
goal += matched(I, J) * row(I) * column(J).
