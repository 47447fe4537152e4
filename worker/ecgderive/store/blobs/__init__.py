"""The bytes of sources and output files: packed, hashed, and kept in SQL, a folder or an S3 bucket."""
