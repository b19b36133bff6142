"""The results file of `simulate`, which holds every finished batch of runs."""
