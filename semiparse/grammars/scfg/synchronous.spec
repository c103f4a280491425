% Synchronous CKY (Wu 1997): I to K are positions of the source, and U to W of the target.
span source_word(E, I:K).
span target_word(F, U:W@1).
span source(A, I:K).          % A derives source words alone
span target(A, U:W@1).        % target words alone
span pair(A, I:K, U:W@1).     % some of both

pair(A, I, K, U, W) += straight(A, B, C) * pair(B, I, J, U, V) * pair(C, J, K, V, W).
pair(A, I, K, U, W) += inverted(A, B, C) * pair(B, I, J, V, W) * pair(C, J, K, U, V).
pair(A, I, K, U, W) += unary(A, B) * pair(B, I, K, U, W).

pair(A, I, K, U, W) += aligned(A, B, C) * source(B, I, K) * target(C, U, W).
pair(A, I, K, U, W) += source_before(A, B, C) * source(B, I, J) * pair(C, J, K, U, W).
pair(A, I, K, U, W) += source_after(A, B, C) * pair(B, I, J, U, W) * source(C, J, K).
pair(A, I, K, U, W) += target_before(A, B, C) * pair(B, I, K, V, W) * target(C, U, V).
pair(A, I, K, U, W) += target_after(A, B, C) * pair(B, I, K, U, V) * target(C, V, W).

source(A, I, K) += source_lexical(A, E) * source_word(E, I, K).
source(A, I, K) += source_unary(A, B) * source(B, I, K).
source(A, I, K) += source_binary(A, B, C) * source(B, I, J) * source(C, J, K).

target(A, U, W) += target_lexical(A, F) * target_word(F, U, W).
target(A, U, W) += target_unary(A, B) * target(B, U, W).
target(A, U, W) += target_binary(A, B, C) * target(B, U, V) * target(C, V, W).

goal += start(S) * pair(S, 0, N, 0, M) * source_length(N) * target_length(M).
goal += start(S) * source(S, 0, N) * source_length(N) * target_length(0).
goal += start(S) * target(S, 0, M) * source_length(0) * target_length(M).
goal += start(S) * empty(S) * source_length(0) * target_length(0).
