"""How near an estimator comes to the bound, by repeated simulation."""
