"""What training needs of the very weak model."""
