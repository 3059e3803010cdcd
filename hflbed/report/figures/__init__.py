"""Figures for a paper: one column wide, and legible in grey."""
