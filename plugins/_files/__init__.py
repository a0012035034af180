"""Graphs and point tables in files, as people and spreadsheets save them."""
