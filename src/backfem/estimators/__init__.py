"""One module for each estimation method, and the parts that they share."""
