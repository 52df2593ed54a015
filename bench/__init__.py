"""Measurements of cdframe. Each command takes `--help`.

python -m bench               beside other solvers, at equal accuracy
python -m bench.atoms         what users' own atoms cost
python -m bench.cluster       large problems on Dask
python -m bench.estimators    the scikit-learn estimators
python -m bench.leaks         whether memory grows
python -m bench.papers        the papers' experiments
python -m bench.resources     memory bandwidth and extra memory
python -m bench.scale         threads, and growth with the data
"""
