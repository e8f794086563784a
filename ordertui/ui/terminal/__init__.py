"""Gets frames to terminals that are slow, limited or dead."""
