"""The refit loop, and one short file for each study."""
