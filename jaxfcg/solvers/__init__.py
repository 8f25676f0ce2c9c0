"""Least squares, dense and iterative, with derivatives that stay finite."""
