"""One file format a module. Each fetches or stores arrays and metadata, and decides nothing."""
