"""Location and dispersion effects in unreplicated two-level designs."""
