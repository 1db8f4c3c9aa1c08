"""The profile of the Tweedie power by its exact likelihood."""
