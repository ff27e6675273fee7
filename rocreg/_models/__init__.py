"""The models of a group. `base` has what they share, and `families` builds them."""
