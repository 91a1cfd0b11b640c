"""What commissioning measures of a balance, and the settings that it chooses from that."""
