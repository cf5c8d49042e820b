"""Pictures of a result, and the HTML page that holds them."""
