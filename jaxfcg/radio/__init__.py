"""What radio interferometry adds: weightings, beams, and a fit that suits the sky."""
