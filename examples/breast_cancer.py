"""Miss as few tumours as possible while the loss on benign cases stays under a cap."""

from sklearn.datasets import load_breast_cancer

import fsopt

X, diagnosis = load_breast_cancer(return_X_y=True)  # raw columns, from 0.001 to 4,000
malignant = diagnosis == 0

problem = fsopt.models.neyman_pearson(X, malignant, level=0.02, radius=5, intercept=True)
result = fsopt.solve(problem, method="am-fls")
print(result)
print(fsopt.verify(problem, result))

flagged = X @ result.x + result.intercept > 0
print(f"missed tumours: {(~flagged[malignant]).mean():.1%}")
print(f"false alarms:   {flagged[~malignant].mean():.1%}")
