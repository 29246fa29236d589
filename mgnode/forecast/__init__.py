"""Users' time series files, turned into typed values."""
