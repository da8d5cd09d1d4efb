"""The Unicorn Hybrid Black over plain Bluetooth, with no driver from its maker."""
