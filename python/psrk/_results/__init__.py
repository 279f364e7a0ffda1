"""What runs return, with their plots and datasets."""
