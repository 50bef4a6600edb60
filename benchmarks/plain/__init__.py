"""Each family as one would write it in plain PyMC, with no custom op. A likelihood takes a problem and its blocks."""
