"""BIDS in: discovery, sidecars, vendors' readers, events and head shapes."""
