"""The simulator: virtual time, virtual disks and the fault injector."""
