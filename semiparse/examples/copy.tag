# Any string of a and b, twice. No context-free grammar has this language.
empty: (S@s '')
add_a: (S@NA 'a' (S@s S* 'a'))
add_b: (S@NA 'b' (S@s S* 'b'))
empty.s <- add_a [0.5] | add_b [0.5]
add_a.s <- add_a [0.3] | add_b [0.3] | nil [0.4]
add_b.s <- add_a [0.3] | add_b [0.3] | nil [0.4]
