"""Crowds: LaCAM on a grid of cells, wherever the space fits one."""
