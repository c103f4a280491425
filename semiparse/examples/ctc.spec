% Connectionist temporal classification (Graves et al. 2006). The target has a blank before, between and after its
% labels: label(S, C) says that place S holds the class C, and may_skip(S) that it differs from place S - 2.
% emit(T, C) is the probability of C at frame T. Frames and places count from 0.
aligned(0, S) += label(S, C) * emit(0, C) if S <= 1.
aligned(T, S) += reached(T, S) * label(S, C) * emit(T, C).
reached(T + 1, S) += aligned(T, S).
reached(T + 1, S + 1) += aligned(T, S).
reached(T + 1, S + 2) += aligned(T, S) * may_skip(S + 2).
goal += aligned(T, S) * end(T, S).
