"""The compiled path of the search. Nothing here is public.

``lanes`` and ``affine`` are two kinds of number: eight candidates at once, and enclosures of eight
blocks of candidates. ``scores`` is written once for both. ``tiles`` lays the paths out in memory,
and ``scans`` moves a waveguide's antennas to their best candidates.
"""
