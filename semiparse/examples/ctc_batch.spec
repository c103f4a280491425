% The rules of ctc.spec for a batch, in which an integer tensor gives the class C at each place S of the target.
reached(0, S) += label(C, S) if S <= 1.
aligned(T, S) += reached(T, S) * label(C, S) * emit(T, C).
reached(T + 1, S) += aligned(T, S).
reached(T + 1, S + 1) += aligned(T, S).
reached(T + 1, S + 2) += aligned(T, S) * may_skip(S + 2).
goal += aligned(T, S) * frames(T + 1) * final(S).
goal += frames(0) * final(0).
