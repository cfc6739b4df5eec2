"""Spectra of known materials, as libraries, instruments and spreadsheets write them."""
