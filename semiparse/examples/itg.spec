% An inversion transduction grammar (Wu 1997) with one nonterminal. link(I, U) is the score of the source word I with
% the target word U. Without facts for source_alone and target_alone, every word has a link.
pair(I, I + 1, U, U + 1) += link(I, U).
pair(I, I + 1, U, U) += source_alone(I, U).
pair(I, I, U, U + 1) += target_alone(I, U).
pair(I, K, U, W) += straight * pair(I, J, U, V) * pair(J, K, V, W).
pair(I, K, U, W) += inverted * pair(I, J, V, W) * pair(J, K, U, V).
goal += pair(0, N, 0, M) * source_length(N) * target_length(M).
