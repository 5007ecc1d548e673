"""What lies at the primary's place: a point, a pair below the diffraction limit, or a resolved disc.

The search for companions leaves the smooth part of the power spectrum free, because it looks for fringes. These
objects show only in that smooth part, so here it is held to what the reference star and the weather allow.
"""
