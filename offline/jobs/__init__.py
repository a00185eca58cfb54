"""Durable training: jobs that are checked when submitted, and survive the workers that run them."""
