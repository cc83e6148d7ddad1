"""The parts of `pwlac_fast.studies.switch`."""
