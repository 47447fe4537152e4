"""Ways to apply a `Matrix`, each named in the `ecgderive.methods` entry points."""
