"""Chooses among the methods by their estimated costs, and hands over between them."""
