"""All PyMC and ArviZ code. It takes seconds to import, so is loaded only when needed."""
