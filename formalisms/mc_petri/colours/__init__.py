"""Coloured nets: the meaning of their terms, and their unfolding into plain nets."""
