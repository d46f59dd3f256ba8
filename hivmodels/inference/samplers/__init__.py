"""NUTS, IMIS and maximum likelihood."""
