"""From what files hold to samples on a space: which array is which, and in what convention."""
