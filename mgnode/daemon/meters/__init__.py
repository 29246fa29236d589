"""Line meters: readings from the admin API, from series and from MQTT, handed to the node to be signed."""
