"""The setpoint on an MQTT broker. Only `broker` imports the optional aiomqtt."""
