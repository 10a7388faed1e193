"""One counter behind a switch: the conversation with the switch, and the driver that scans."""
