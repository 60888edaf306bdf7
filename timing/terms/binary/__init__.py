"""The delays of a binary orbit (Edwards et al. 2006, §2.7)."""
