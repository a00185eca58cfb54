"""Trained policies: how they decide, and how they are written down."""
