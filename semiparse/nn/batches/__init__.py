"""How `ProgramDistribution` gets its answers: by a schedule and one of its executors, or else an entry at a time."""
