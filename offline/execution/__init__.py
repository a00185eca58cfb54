"""Running replications: in blocks, on whichever processes there are."""
