"""Turn a `Result` into files."""
