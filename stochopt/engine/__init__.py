"""The ask/tell engine. It knows the round, and nothing of any method; it never evaluates anything."""
