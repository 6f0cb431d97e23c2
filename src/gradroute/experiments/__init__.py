"""Studies built from runs and solvers: comparisons, failures, upgrades and estimator studies."""
