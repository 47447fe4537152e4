"""`ecgderive serve`: a supervisor, and the processes that make up each role."""
