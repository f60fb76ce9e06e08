"""Monte Carlo error rates over lists of settings; see docs/sweeps.md. Needs no GNU Radio."""
