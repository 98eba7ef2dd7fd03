"""Optimal virtual tubes (Mao et al. 2025): one plan for a swarm of any size."""
