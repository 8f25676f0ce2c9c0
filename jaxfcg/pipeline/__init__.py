"""From files to an image: read, plan, calibrate, solve, present.

`io` ends at `Samples` and begins again at an image. This package joins the steps between, for
`io.reconstruct` and the command line alike.
"""
