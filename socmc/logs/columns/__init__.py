"""Recognising each column and its unit from its header, and parsing its entries as numbers or times."""
