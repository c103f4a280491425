% The shortest tour of N cities (Held and Karp 1962). at(S, J) has left city 0, seen the set S of cities, and is at J.
at(1, 0) += 1.
at({S | 1 << J}, J) += at(S, I) * road(I, J) if {S >> J & 1} == 0.
goal += at(S, I) * road(I, 0) if cities(N), S == {(1 << N) - 1}.
