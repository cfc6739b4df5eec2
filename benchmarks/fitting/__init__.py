"""Fits the weights in core/search/fitted.py, and tests them on families that were left out."""
