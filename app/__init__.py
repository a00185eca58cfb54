"""Online: the HTTP server and the command line."""
