"""Generated numeric code for a model's moments, and the GMM engine that runs it."""
