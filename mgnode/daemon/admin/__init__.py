"""The admin port: the API, the page and the metrics."""
