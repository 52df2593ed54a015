"""Times cdframe beside other solvers at equal accuracy: `python -m bench --help`."""
