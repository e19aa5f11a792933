"""How data arise. A `Design` is what users state, and its `Process` what the engines use."""
