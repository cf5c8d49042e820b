"""Tables as people and programs save them. What is ambiguous is refused, never guessed."""
