"""A folder for each pipeline, with all that is its own. `registry` lists them."""
