"""A throwaway certificate authority, whose key never leaves the process."""

import ssl


def issue(*hosts: str) -> tuple[ssl.SSLContext, str]:
    """A server's context for these names, and the authority's certificate for clients to trust."""
    import trustme

    authority, context = trustme.CA(organization_name="ordertui simulator"), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(*dict.fromkeys(hosts)).configure_cert(context)
    return context, authority.cert_pem.bytes().decode()
