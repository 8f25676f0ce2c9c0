"""Special functions and quadrature, in forms that JAX can differentiate."""
