"""Confidence intervals: which unpenalised refit each is centred on, and its standard error."""
