"""Runs the benchmark: starts the contenders, loads them in turn, and prints ratios."""
