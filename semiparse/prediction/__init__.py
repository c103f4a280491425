"""Language models, which answer word by word."""
