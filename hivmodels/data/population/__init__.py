"""Which people each row and each estimate stands for."""
