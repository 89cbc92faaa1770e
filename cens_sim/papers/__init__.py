"""Published tables, and Müller and van de Geer's claims judged from finished studies.

The claims are in `table`, `ranking`, `censoring` and `rates`. Each of those modules first judges
its claims, which `make mutate` checks, and then puts the findings in words, which it does not.
"""
