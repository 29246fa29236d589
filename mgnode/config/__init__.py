"""Users' YAML files, turned into typed values."""
