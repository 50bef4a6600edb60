"""Study file in, folder of results out."""
