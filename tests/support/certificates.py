"""Throw-away certificates."""

import trustme


def certificates(folder):
    """A new authority, and a certificate of its for 127.0.0.1, as a `tls` table of either side."""
    folder.mkdir(parents=True, exist_ok=True)
    authority = trustme.CA()
    issued = authority.issue_cert("127.0.0.1")
    blobs = {
        "ca_file": authority.cert_pem,
        "cert_file": issued.cert_chain_pems[0],
        "key_file": issued.private_key_pem,
    }
    for name, blob in blobs.items():
        blob.write_to_path(folder / name)
    return {name: folder / name for name in blobs}
