"""The paper's five ways of sharing batteries, each as an objective for a load that is taken as known.

`objectives` has the four with fixed fractions, and the entry `solve_scheme`. `dynamic` also chooses the
fractions. `directions` settles prices that are not convex.
Studies use them for perfect foresight, and `mpc` borrows two for its allocations.
"""
