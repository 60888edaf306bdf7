"""How results differ between variants and between runs, and what in them needs a person's attention."""
