"""Which measurements tell a malignant tumour from a benign one? Sparse logistic regression.

The data are the Wisconsin breast cancer set that scikit-learn ships.
"""

import numpy as np
from sklearn.datasets import load_breast_cancer

import cdframe as cd

data = load_breast_cancer()
X = (data.data - data.data.mean(axis=0)) / data.data.std(axis=0)
y = np.where(data.target == 0, 1.0, -1.0)  # +1 is malignant
samples, features = X.shape

# minimise  Σ log(1 + exp(−y·(X w + c))) + 10·‖w‖₁,  where the intercept c has no penalty
A = np.column_stack([X, np.ones(samples)])
problem = cd.Problem(f="log1pexp", Af=-y[:, None] * A, g="abs", cg=[10.0] * features + [0.0])
result = cd.solve(problem)

print(f"status     {result.status}")
print(f"objective  {result.objective:.6f}")
print(f"gap        {result.gap:.1e}")
print(f"time       {1000 * result.time:.1f} ms")
print(f"accuracy   {np.mean(np.sign(A @ result.x) == y):.1%} on the {samples} training samples")

w = result.x[:features]
chosen = sorted(np.flatnonzero(w), key=lambda j: -abs(w[j]))
print(f"chosen     {len(chosen)} of {features} features")
for j in chosen:
    print(f"  {w[j]:+.3f}  {data.feature_names[j]}")
