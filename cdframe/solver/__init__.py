"""The solver that every front end calls: its options, its plan and its paths."""
