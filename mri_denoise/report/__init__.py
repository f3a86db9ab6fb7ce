"""What is written for people and scripts to read: JSON reports and pictures."""
