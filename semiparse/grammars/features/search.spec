% Where the states of a feature grammar meet. A name ends in 1 or 2 for its number of spans.
state1(Q, I, K) += word(Q, I, K).
state1(Q, I, I) += empty1(Q) * position(I).
state2(Q, I, I, K, K) += empty2(Q) * before(I, K).
goal(Q) += state1(Q, I, K) * whole(I, K) * top(Q).

done1(Y, Q, I, K) += state1(Q, I, K) * finished(Q, Y).
state1(Q, I, K) += state1(C, I, K) * first(C, Q).
state1(Q, I, K) += met1(P, C, I, K) * step(P, C, Q).
reached(Q) += done1(Y, Q, I, K).
asked(P, C) += met1(P, C, I, K).

done2(Y, Q, I, J, K, L) += state2(Q, I, J, K, L) * finished(Q, Y).
state2(Q, I, J, K, L) += state2(C, I, J, K, L) * first(C, Q).
state2(Q, I, J, K, L) += met2(P, C, I, J, K, L) * step(P, C, Q).
reached(Q) += done2(Y, Q, I, J, K, L).
asked(P, C) += met2(P, C, I, J, K, L).
