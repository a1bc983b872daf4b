"""The figures of a result, and the HTML report that holds them."""
