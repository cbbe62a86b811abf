"""One module for each family of distributions. `inputs.registry` names them."""
