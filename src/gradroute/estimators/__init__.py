"""Estimators of the marginal delay of a link, from its queue record."""
