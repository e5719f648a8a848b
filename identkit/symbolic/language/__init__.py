"""The declaration language: variables, statements about them, and models."""
