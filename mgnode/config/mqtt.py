"""The site file's `mqtt` section."""

from mgnode.config.fields import Address, Section


class MqttSettings(Section):
    broker: Address
