"""What models and estimators offer, and how those that are installed are found."""
