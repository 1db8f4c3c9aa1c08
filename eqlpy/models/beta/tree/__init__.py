"""Beta regression trees (Grün, Kosmidis and Zeileis 2012)."""
