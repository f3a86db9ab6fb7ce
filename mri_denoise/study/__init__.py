"""Many scans: finding them, planning their outputs, and running them."""
