"""What the adapters share: HTTP, sockets, proxies, clocks, signing and isolation."""
