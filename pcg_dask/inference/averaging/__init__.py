"""Bayesian averaging over graphs: candidate pairs, and Gibbs chains among them."""
