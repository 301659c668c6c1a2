"""The service behind both an embedded index and a server. Internal to arbordex."""
