"""Prometheus metrics: counted in plain integers, shared through files, and added up when scraped."""
