"""What a running daemon shows of itself: to the admin API, the page, the metrics and MQTT alike."""
