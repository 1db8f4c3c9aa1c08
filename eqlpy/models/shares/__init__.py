"""`betareg`: regression for shares."""
