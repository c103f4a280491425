%start S
sleeps: (S NP!@subject (VP@v@OA 'sleeps' '')) [0.5]
ann: (NP 'Ann') [0.5]
often: (VP@NA 'often' VP*@f) [1.0]
sleeps.v <- often [0.3]
sleeps.subject <- ann [0.9]
often.f <- often [0.25] | nil [0.75]
