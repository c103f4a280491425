% The RNN transducer (Graves 2012). emit(T, U, C) is the score of the class C at the frame T, once U labels are written.
% A blank moves on to the next frame, and a label stays in it.
at(0, 0) += blank(C).
at(T + 1, U) += at(T, U) * blank(C) * emit(T, U, C).
at(T, U + 1) += at(T, U) * label(C, U) * emit(T, U, C).
goal += at(T, U) * blank(C) * emit(T, U, C) * frames(T + 1) * written(U).
