"""The parts of `pwlac_fast.studies.deliver` and `pwlac_fast.studies.restore`."""
