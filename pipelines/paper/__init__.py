"""The experiments of Ahsan et al. (UAI 2022): python -m pipelines.paper."""
