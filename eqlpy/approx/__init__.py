"""Edgeworth and saddlepoint approximations, and quasi-densities. Independent of the models."""
