"""A fit as users hold it: its checks, its storage, and its comparison with others."""
