"""A fit's results, their summary, and the folder that keeps them."""
